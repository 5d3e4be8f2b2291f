"""Archives, workbooks and Arrow give the table inside, within the limits. Other formats are refused by name."""

import bz2
import datetime
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt

import asaem
from asaem.datasets import ReadOptions, open_sheet
from asaem.errors import TooLargeError
from asaem.reading import columnar
from asaem.reading.limits import Limits
from asaem.reading.streams import zstd

TABLE = {"date": [datetime.date(2024, 1, day) for day in (2, 3, 4)], "*": [1.234, None, 2.0], "n": [1, 2, 3]}
ROWS = [list(TABLE), *zip(*TABLE.values(), strict=True)]
FRAME = pl.DataFrame(TABLE)
CSV = FRAME.write_csv().encode()
LONG = b"a\n" + b"1\n" * 10**5


def written(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def xlsx(*, iso_dates=False, **cells):
    book = openpyxl.Workbook(iso_dates=iso_dates)
    for row in ROWS:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    return written(book.save)


def strict_xlsx():
    with zipfile.ZipFile(io.BytesIO(xlsx(iso_dates=True))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for space in ("spreadsheetml/2006/main", "officeDocument/2006/relationships"):
        strict = "purl.oclc.org/ooxml/" + space.replace("/2006", "")
        parts = {name: part.replace(f"schemas.openxmlformats.org/{space}", strict) for name, part in parts.items()}
    return zipped(parts)


def xls():
    book = xlwt.Workbook()
    book.add_sheet("Empty")
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            sheet.write(row + 1, column + 1, cell, xlwt.easyxf(num_format_str="General" if column else "yyyy-mm-dd"))
    return written(book.save)


def ods():
    def cell(value):
        kind, attribute = {str: ("string", "string-value"), datetime.date: ("date", "date-value")}.get(
            type(value), ("float", "value")
        )
        content = "" if value is None else f'office:value-type="{kind}" office:{attribute}="{value}"'
        return f"<table:table-cell {content}/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:spreadsheet><table:table table:name="A">{rows}</table:table></office:spreadsheet>',
        }
    )


def sqlite():
    database = sqlite3.connect(":memory:")
    database.execute("create table t (a)")
    content = database.serialize()
    database.close()
    return content


SAVED = {
    "bzip2": bz2.compress(CSV, 1),
    "xz": lzma.compress(CSV),
    "zstd": zstd.compress(CSV[:20]) + zstd.compress(CSV[20:]),
    "zip": zipped({"d/": "", "d/a.csv": CSV, "__MACOSX/d/._a.csv": "x", "README.txt": "x", "Metadata_a.csv": "x"}),
    "tar": tarred({"./a.csv.gz": gzip.compress(CSV), "./._a.csv.gz": b"x", "LICENSE": b"x"}),
    "zipped workbook": zipped({"a.xlsx": xlsx()}),
    "strict": strict_xlsx(),
    "xls": xls(),
    "ods": ods(),
    **{f"feather {way}": written(FRAME.write_ipc, compression=way) for way in ("uncompressed", "lz4", "zstd")},
    **{f"stream {way}": written(FRAME.write_ipc_stream, compression=way) for way in ("uncompressed", "zstd")},
}


@pytest.fixture
def read(tmp_path):
    def read(content, limits=None, **options):
        (path := tmp_path / "misnamed.xls").write_bytes(content)
        with open_sheet(path, ReadOptions(**options), limits or Limits(), None) as sheet:
            return {name: column().to_list() for name, column in sheet.columns.items()}

    return read


@pytest.mark.parametrize("way", SAVED)
def test_the_same_table(read, way):
    assert read(SAVED[way]) == TABLE


@pytest.mark.parametrize("way", ["feather lz4", "stream zstd"])
def test_arrow_in_groups_of_columns(read, monkeypatch, way):
    monkeypatch.setattr(columnar, "_BYTES_AT_ONCE", 1)
    assert read(SAVED[way]) == TABLE


@pytest.mark.parametrize("way", SAVED)
def test_cut_short(read, way):
    with pytest.raises(asaem.InputError, match="damaged"):
        read(SAVED[way][: len(SAVED[way]) * 2 // 3])


def test_sheet_chooses_among_an_archives_tables(read):
    content = zipped({"d/a.csv": "x\n1\n", "d/b.xlsx": xlsx()})
    with pytest.raises(asaem.InputError, match=r"'d/a.csv'.*'d/b.xlsx'.*`sheet`"):
        read(content)
    assert read(content, sheet="b.xlsx") == read(SAVED["zipped workbook"], sheet="Sheet") == TABLE


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        *((pack(LONG), {"max_file_bytes": 10**5}) for pack in (bz2.compress, zstd.compress, lzma.compress)),
        *((pack({"a.csv": LONG}), {"max_file_bytes": 10**5}) for pack in (zipped, tarred)),
        *(
            (written(write, compression="zstd"), {"max_file_bytes": 10**5})
            for zeros in [pl.DataFrame({"a": [0] * 10**5})]
            for write in (zeros.write_ipc, zeros.write_ipc_stream)
        ),
        *(
            (SAVED[way], {name: 2})
            for way in ("xls", "feather lz4", "stream zstd")
            for name in ("max_rows", "max_columns", "max_cells")
        ),
        (xlsx(BZ1000000=1), {"max_file_bytes": 10**8}),
        (xlsx(Z1000000=1), {"max_cells": 1000}),
    ],
    ids=lambda value: None if isinstance(value, bytes) else str(value)[:20],
)
def test_limits(read, content, limit):
    with pytest.raises(TooLargeError, match=f"ASAEM_{next(iter(limit)).upper()}"):
        read(content, Limits(**limit))


FOREIGN = [
    *(("Stata", written(pd.DataFrame({"a": [1.5]}).to_stata, version=version)) for version in (114, 118)),
    ("pickle", pickle.dumps(TABLE)),
    ("SQLite", sqlite()),
    ("SAS", bytes(12) + b"\xc2\xea\x81\x60\xb3\x14"),
    ("SPSS", b"$FL2@(#) SPSS DATA FILE"),
    ("HDF5", b"\x89HDF\r\n\x1a\n\0"),
    ("RDS", gzip.compress(b"X\n\0\0\0\3\0\4")),
    ("RData", lzma.compress(b"RDX3\nX\n\0\0\0\3")),
    ("7z", b"7z\xbc\xaf\x27\x1c\0\4"),
    ("rar", b"Rar!\x1a\x07\1\0"),
    ("image", b"\xff\xd8\xff\xe0\0\x10JFIF"),
    ("BAM", gzip.compress(b"BAM\1\0\0\0\0")),
    ("bigWig", b"\x26\xfc\x8f\x88\4\0"),
    ("far from the table", xlsx(XFD1048576=1)),
    ("Word", zipped({"word/document.xml": ""})),
    ("no table, only 'README.md'", zipped({"README.md": "Hello"})),
    ("times over", gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV))))),
    ("with a table in it", b"<html><body><table><tr><td>1"),
    ("binary data", bytes(range(1, 256))),
]


@pytest.mark.parametrize(("cause", "content"), FOREIGN, ids=[cause for cause, _ in FOREIGN])
def test_a_refusal_names_the_format(read, cause, content):
    with pytest.raises(asaem.InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["PAR1", "BZh9", "ORC", "BAM", "X", "BM", "ARROW1"])
def test_a_columns_name_is_no_signature(read, name):
    assert read(f"{name}\n1\n2\n3\n".encode()) == {name: [1, 2, 3]}


def test_a_wrong_format_is_named(read):
    with pytest.raises(asaem.InputError, match="is arrow, not csv"):
        read(SAVED["feather lz4"], format="csv")


@pytest.mark.parametrize("item", [b"[],", b"{},"], ids=["lists", "objects"])
def test_a_flood_of_hollow_items_is_refused_before_it_is_parsed(read, item):
    with pytest.raises(asaem.InputError, match="lists or empty objects"):
        read(b"[" + item * 1_000_001 + b"1]")
