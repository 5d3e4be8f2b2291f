"""A file as people save it gives the same table as a clean one, or a message that names the cause."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asaem
from asaem.datasets import ReadOptions, open_sheet
from asaem.errors import TooLargeError
from asaem.reading import text
from asaem.reading.limits import Limits
from asaem.tables.writing import csv_pieces

DAYS = [datetime.date(2024, 1, day) for day in (2, 3, 15)]
CLEAN = {"date": DAYS, "close": [1234.5, None, 0.25], "città": ["Zürich", "a,b", "Köln"]}
CSV = 'date,close,città\n2024-01-02,1234.5,Zürich\n2024-01-03,,"a,b"\n2024-01-15,0.25,Köln\n'
SEMICOLONS = "date;close;città\n02.01.2024;1.234,5;Zürich\n03.01.2024;-;a,b\n15.01.2024;0,25;Köln\n"
RECORDS = [{"date": str(day), "close": close, "città": city} for day, close, city in zip(*CLEAN.values(), strict=True)]


def with_dates(*spellings):
    return (
        CSV.replace("2024-01-02", spellings[0]).replace("2024-01-03", spellings[1]).replace("2024-01-15", spellings[2])
    )


def workbook(*sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(frame):
    file = io.BytesIO()
    frame.write_parquet(file)
    return file.getvalue()


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


SAVED = {
    "clean": CSV,
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": CSV.encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": SEMICOLONS.replace(";", "|"),
    "semicolons": SEMICOLONS,
    "excel's sep line": "sep=;\n" + SEMICOLONS,
    "dollars": CSV.replace("1234.5", '"$1,234.50"').replace("0.25", "$0.25"),
    "suffix and percent": CSV.replace("1234.5", "1.2345K").replace("0.25", "25%"),
    "spaced thousands": SEMICOLONS.replace("1.234,5", "1\u00a0234,5 €"),
    **{f"missing {word}": CSV.replace(",,", f",{word},") for word in ("NA", "null", ".", "-", "#N/A", "NaN", " ")},
    "padded": CSV.replace("date,close,", " date , close , ").replace(",0.25", ",  0.25 "),
    "blank rows": "\n" + CSV.replace("\n2024-01-15", "\n\n,,\n2024-01-15") + "\n\n",
    "titles": "Daily prices, as exported\nSource: a simulation,,\n\n" + CSV,
    "title like data": "Exported,2024-02-01,\n" + CSV,
    "comments": "# made by a script, version 2, for a test\n" + CSV,
    "footer": CSV + "\nTotal,1234.75,\nSource: a simulation\n",
    "trailing separators": CSV.replace("\n", ",\n"),
    "header again": CSV.replace("\n2024-01-15", "\ndate,close,città\n2024-01-15"),
    "pandas index": pd.DataFrame(CLEAN).to_csv(),
    "r's row names": SEMICOLONS.replace("\n0", "\n1;0", 1).replace("\n03", "\n2;03").replace("\n15", "\n3;15"),
    "newest first": "\n".join([CSV.splitlines()[0], *CSV.splitlines()[:0:-1]]),
    "month first": with_dates("1/2/2024", "1/3/2024", "1/15/2024"),
    "day first": with_dates("02/01/24", "03/01/24", "15/01/24"),
    "month names": with_dates('"Jan 2, 2024"', '"Jan 3, 2024"', '"January 15, 2024"'),
    "short names": with_dates("02-Jan-24", "03-Jan-24", "15-Jan-24"),
    "compact": with_dates("20240102", "20240103", "20240115"),
    "slashes": with_dates("2024/01/02", "2024/01/03", "2024/01/15"),
    "midnights": with_dates(*(f"{day} 00:00:00-05:00" for day in DAYS)),
    "gzip": gzip.compress(SEMICOLONS.encode()),
    "bzip2": bz2.compress(CSV.encode(), 5),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped("a.csv", CSV),
    "units": CSV.replace("città\n", "città\n,(USD),\n"),
    "parquet": parquet(pl.DataFrame(CLEAN)),
    "xlsx": workbook(
        ("Notes", [["Read me"]]), ("Data", [["Prices"], [], list(CLEAN), *zip(*CLEAN.values(), strict=True)])
    ),
    "json records": json.dumps(RECORDS),
    "json table": json.dumps({"columns": {name: [record[name] for record in RECORDS] for name in CLEAN}}),
    "json lines": gzip.compress("\n".join(map(json.dumps, RECORDS)).encode()),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "no extension"

    def read(content, limits=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if limits is None:
            return asaem.read_table(path, **options)
        with open_sheet(path, ReadOptions(), limits, None):
            return None

    return read


@pytest.mark.parametrize("way", SAVED)
def test_the_same_table(read, way):
    assert read(SAVED[way]).frame.to_dict(as_series=False) == CLEAN


@pytest.mark.parametrize(
    ("way", "option"),
    [
        ("code page", "encoding"),
        ("semicolons", "decimal"),
        ("tabs", "separator"),
        ("titles", "skip_rows"),
        ("footer", "footer_rows"),
        ("pandas index", "keep_index"),
        ("newest first", "keep_order"),
        ("month first", "day_first"),
        ("xlsx", "sheet"),
        ("suffix and percent", "percent"),
    ],
)
def test_each_guess_names_its_override(read, way, option):
    assert any(f"`{option}`" in note for note in read(SAVED[way]).notes)
    assert read(CSV).notes == []


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("d,y\n01/02/2024,1\n", {"day_first": True}, {"d": [datetime.date(2024, 2, 1)], "y": [1]}),
        ("d,y\n01/02/2024,1\n", {"day_first": False}, {"d": [datetime.date(2024, 1, 2)], "y": [1]}),
        ("d,y\n2024 day 033,1\n", {"date_format": "%Y day %j"}, {"d": [datetime.date(2024, 2, 2)], "y": [1]}),
        ("t\n2024-01-02T09:30+01:00\n", {}, {"t": [datetime.datetime(2024, 1, 2, 8, 30)]}),
        ("t\n1/13/2024 1:05 PM\n", {}, {"t": [datetime.datetime(2024, 1, 13, 13, 5)]}),
        ("a;b\n1,234;2\n", {"decimal": ","}, {"a": [1.234], "b": [2]}),
        ("a;b\n1.234;2,5\n", {}, {"a": [1234], "b": [2.5]}),
        ("a\n1,5\n2,25\n", {}, {"a": [1.5, 2.25]}),
        ("a\n1\n\n3\n", {}, {"a": [1, None, 3]}),
        ("a,b\n5%,(2.5)\n", {"percent": "points"}, {"a": [5], "b": [-2.5]}),
        ("a,b\n-99.99,007\n", {"missing": ["-99.99"], "text": ["B"]}, {"a": [None], "b": ["007"]}),
        ("a,b\nжизнь,1\n".encode("cp1251"), {"encoding": "cp1251"}, {"a": ["жизнь"], "b": [1]}),
        ("1,2\n3,4\n", {}, {"column_1": [1, 3], "column_2": [2, 4]}),
        ("1,2\n3,4\n", {"header": True}, {"1": [3], "2": [4]}),
        ("x,y\na,b\n1,2\n3,4\n", {"skip_rows": 1, "footer_rows": 1}, {"a": [1], "b": [2]}),
        ('{"columns": {"y": [1, -999]}}', {"missing": ["-999"]}, {"y": [1, None]}),
        ("y\n-999.0\n3.5\n", {"missing": ["-999"]}, {"y": [None, 3.5]}),
        ("city,y\nOslo,1\nRome,2\nNew York,NA\n", {}, {"city": ["Oslo", "Rome", "New York"], "y": [1, 2, None]}),
        (",g,y\n,a,2\n,b,4\n,Total (all),6\n", {}, {"g": ["a", "b"], "y": [2, 4]}),
        ("y\n1,5\nNA\n2,5\n3,5\n", {}, {"y": [1.5, None, 2.5, 3.5]}),
        ("chrom,id\n1B,001\n2B,1\n", {}, {"chrom": ["1B", "2B"], "id": ["001", "1"]}),
        ("gene,2020,2021\nA,1.5,2\n", {}, {"gene": ["A"], "2020": [1.5], "2021": [2]}),
        (",y\n2019,1\n2020,2\n", {}, {"index": [2019, 2020], "y": [1, 2]}),
        ("d\n1/20/65\n1/20/07\n", {}, {"d": [datetime.date(year, 1, 20) for year in (1965, 2007)]}),
        ("a  b\n1  2.5\n3  4\n", {}, {"a": [1, 3], "b": [2.5, 4]}),
        ("strand,ok,chrom\n+,TRUE,1\n-,FALSE,X\n", {}, {"strand": ["+", "-"], "ok": [1, 0], "chrom": ["1", "X"]}),
        ('*,^a$\n1,"two\nlines"\n', {}, {"*": [1], "^a$": ["two\nlines"]}),
        (
            "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,1,2\n",
            {},
            {"Date": DAYS[:1], "Close_A": [1], "Close_B": [2]},
        ),
        (
            "About it\n\n,F\n202401, 1.5\n202402, 2\n\n Annual Factors\n,F\n2024, 9\n",
            {},
            {"date": [datetime.date(2024, month, 1) for month in (1, 2)], "F": [1.5, 2]},
        ),
        (
            "day,name,close,open\n2024-01-03,A,1,0\n2024-01-02,B,2,0\n2024-01-02,A,3,0\n",
            {"pivot": "Name", "values": "close"},
            {"day": DAYS[:2], "A": [3, 1], "B": [2, None]},
        ),
    ],
)
def test_options_and_special_cases(read, content, options, expected):
    assert read(content, **options).frame.to_dict(as_series=False) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("d,y\n01/02/2024,1\n03/02/2024,2\n", {}, "'01/02/2024' may be day first or month first. Set `day_first`"),
        ("a;b\n1,234;2\n", {}, "'1,234' may have a decimal mark or a thousands separator. Set `decimal`"),
        (CSV.replace("2024-01-03", "2024-02-31"), {}, "'date', row 2: '2024-02-31' is not a date"),
        (CSV.replace('"a,b"', "a,b"), {}, "Line 3, .* has 4 field"),
        (CSV + "2024-01-16,7", {}, "Line 5, .* has 2 field"),
        ('a,b\n1,"x\n2,y\n3,z\n4,w\n', {}, "quotation mark .* on line 2"),
        ("date,y\n2024-01-01,1,5\n2024-01-02,2,25\n", {}, "Line 2, .* has 3 field"),
        ("d\n01/02/2024\n01/13/2024\n", {"date_format": "%d/%m/%Y"}, "row 2: '01/13/2024' is not a date"),
        ("d\n24/01/15\n24/01/16\n", {}, "may begin with its year"),
        ('{"y": {"0": 1}}', {}, 'orient="records"'),
        (parquet(pl.Series("d", [1, 2**31 - 1], pl.Int32).cast(pl.Date).to_frame()), {}, "row 2: the date is outside"),
        (parquet(pl.DataFrame({"d": [[1, 2]]})), {}, "Make them numbers, text or dates"),
        ("a,a\n1,2\n", {}, "Two columns are named 'a'"),
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("<!DOCTYPE html><p>Not found", {}, "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a table"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], {}, "gzip file is damaged"),
        (SAVED["parquet"][:-20], {}, "Parquet file is damaged"),
        ('{"columns": {"a": [1, NaN]}}', {}, "not valid JSON"),
        ('{"columns": {"a": [1, 1e999]}}', {}, "row 2: the value is infinite"),
        ('{"columns": {"a": [1], "b": []}}', {}, "equally long"),
        ('{"columns": {"a": [[1]]}}', {}, "one value"),
        ("d,k,v\n2024-01-02,A,1\n2024-01-02,A,2\n", {"pivot": "k", "values": "v"}, "row 2: it has a second row"),
        (CSV, {"encoding": "rot13"}, "no such encoding"),
        (CSV, {"text": ["clos"]}, "Did you mean 'close'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(asaem.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(("usual", "stray"), [("{}.5", "oops"), ("{},5", "oops"), ("{},5", "7.25"), ("{}.5", "inf")])
def test_one_stray_word_is_reported_with_its_row(read, usual, stray):
    frame, notes = read(
        "x;y\n" + "".join(f"{row};{stray if row == 57 else usual.format(row)}\n" for row in range(1, 99))
    )
    assert any(f"row 57 has '{stray}'" in note for note in notes)
    with pytest.raises(asaem.InputError, match="'y', row 57"):
        asaem.select(frame, {"response": "x", "candidates": "all"})


@pytest.mark.parametrize("quote", ["", '"'])
def test_many_blocks_give_what_one_would(read, monkeypatch, quote):
    rows = 30_000
    content = "n,x,label\n" + "".join(
        f"{row},{row if row < rows - 1 else 0.5},{quote * (row > 9000)}k{row % 3}{quote * (row > 9000)}\n"
        for row in range(rows)
    )
    monkeypatch.setattr(text, "BLOCK_BYTES", 20_000)
    assert read(content + "The end of it\n").frame.equals(pl.read_csv(content.encode(), infer_schema_length=None))


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (gzip.compress(b"a\n" + b"1\n" * 10**5, mtime=0), {"max_file_bytes": 10**5}),
        (zipped("xl/worksheets/sheet1.xml", " " * 10**6), {"max_file_bytes": 10**5}),
        *(
            (SAVED[way], {name: 2})
            for way in ("clean", "parquet", "xlsx", "json records", "json lines")
            for name in ("max_rows", "max_columns", "max_cells")
        ),
        (parquet(pl.DataFrame({"a": ["x" * 1000] * 1000})), {"max_file_bytes": 10**5}),
        (b"a\n" + b"1\n" * 30_000 + b"1,unparsed\n", {"max_rows": 9000}),
        (SAVED["json table"], {"max_json_bytes": 50}),
    ],
    ids=lambda value: None if isinstance(value, bytes) else str(value)[:20],
)
def test_limits(read, content, limit):
    with pytest.raises(TooLargeError, match=f"ASAEM_{next(iter(limit)).upper()}"):
        read(content, Limits(**limit))


PIECES = [
    *'",;\t\n\r #-.%{}[]:\x1f',
    "a",
    "1",
    "1,5",
    "1e999",
    "NA",
    "2024-01-02",
    "1/2/24",
    "Jan 2024",
    "Total",
    "Price",
    "Ticker",
    "sep=",
    "é",
    "٣",
    "date",
    "chr1\t5\t5\t50\t1\t1\n",
]
SEEDS = [content.encode() if isinstance(content, str) else content for content in SAVED.values()]
MUTATED = st.builds(
    lambda seed, place, cut, insert: seed[: place % len(seed)] + insert + seed[place % len(seed) + cut :],
    st.sampled_from(SEEDS),
    st.integers(0, 9999),
    st.integers(0, 4),
    st.binary(max_size=3) | st.sampled_from(PIECES).map(str.encode),
)


@pytest.mark.parametrize("n_examples", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_any_bytes_give_a_table_or_a_clear_error(read, n_examples):
    @settings(max_examples=n_examples)
    @given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | MUTATED)
    def check(content):
        try:
            frame = read(content).frame
        except asaem.InputError as error:
            assert len(str(error)) > 15  # noqa: PT017
        else:
            assert frame.height > 0
            assert all(column.is_finite().all() for column in frame if column.dtype.is_float())

    check()


def test_text_never_becomes_a_formula():
    frame = pl.DataFrame({"=name": ["=1+1", "@sum(A1)", "-2+3", " +cmd", "+", "plain"], "x": [-1.5] * 6})
    lines = b"".join(csv_pieces(frame)).decode().splitlines()
    assert lines == ["'=name,x", *(f"{cell},-1.5" for cell in ("'=1+1", "'@sum(A1)", "'-2+3", "' +cmd", "+", "plain"))]
