"""Layouts of real publishers and tools, with invented values."""

import bz2
import datetime
import io
import json
import lzma

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import asaem
from asaem.datasets import ReadOptions, open_table
from asaem.reading import chunking
from asaem.reading.streams import zstd
from asaem.tables.file_rows import Runs

MONTHS = [datetime.date(2023, month, 1) for month in (1, 2, 3, 4)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return asaem.read_table(tmp_path / "file", **options)

    return read


def columns(table):
    return table.frame.to_dict(as_series=False)


PACKERS = {"xz": lzma.compress, "bzip2": bz2.compress, "zstd": zstd.compress}
HEAD, TAIL = b"y\n" + b"1\n" * 500, b"".join(b"%d\n" % row for row in range(500))


@pytest.mark.parametrize("codec", PACKERS)
def test_every_stream_is_read_or_the_file_is_refused(read, codec):
    first, second = map(PACKERS[codec], (HEAD, TAIL))
    for padding, end in ((b"", b""), (bytes(4), bytes(8)), (bytes(200_000), b"\n")):
        assert read(first + padding + second + end).frame.height == 1000
    flipped = bytes(byte ^ 0xFF for byte in second)
    for damaged in (second[:3], second[:-3], flipped[:2] + second[2:], second[:8] + flipped[8:30] + second[30:]):
        with pytest.raises(asaem.InputError, match="damaged or cut short"):
            read(first + damaged)


def test_zstd_with_a_long_window(read):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    assert read(packer.compress(HEAD) + packer.flush()).frame.height == 500


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "日期,成交额,换手率"), ("big5", "日期,收盤價,漲跌"), ("shift_jis", "日付,出来高,終値"),
        ("cp949", "일자,종가,거래량"), ("cp1251", "Дата,Закрытие,Объём"), ("koi8_r", "Дата,Цена,Объем"),
        ("cp1253", "Ημέρα,Τιμή,Όγκος"), ("cp1250", "Data,Najwyższy,Złoty"), ("cp1252", "Année,µg/m³,Größe"),
        ("cp1252", "Päivä,Hääyö,€"), ("cp1252", "Dato,Åpning,°C"), ("cp1252", "Día,Variação,£"),
        ("cp1251", "ДАТА,ЦЕНА,ОБЪЕМ"), ("cp1250", "Data,Otwarcie,Zamknięcie"), ("cp1250", "Čas,Počet,Průměr"),
        ("cp1254", "Tarih,Aç\u0131l\u0131ş,Kapan\u0131ş"), ("cp1252", "day,µmol/m²s,T°C"), ("cp1252", "day,m³s,y"),
        ("cp1252", "Data,Giovedì,Così"), ("cp1252", "Date,Dernière,Intérêt"), ("cp1252", "Dato,Bodø,Færøerne"),
    ],
)  # fmt: skip
def test_names_in_a_code_page(read, encoding, names):
    table = read((names + "\r\n" + "2024-03-04,1.5,2\r\n" * 300).encode(encoding))
    assert ",".join(table.frame.columns) == names
    assert "`encoding`" in table.notes[0]


@pytest.mark.parametrize(("width", "piece_rows"), [(1, 2**20), (20, 2**20), (1, 2)])
def test_a_point_before_three_digits_follows_the_other_columns(read, monkeypatch, width, piece_rows):
    monkeypatch.setattr(chunking, "PIECE_ROWS", piece_rows)
    names = ",".join(f"index{place}" for place in range(width))

    def first_column(change, cells=("141.264", "998", "9.050")):
        return columns(read(f"change,{names}\n" + "".join(f'"{change}"{f",{cell}" * width}\n' for cell in cells)))

    assert first_column("0,28%")["index0"] == [141264, 998, 9050]
    assert first_column("1,204.5")["index0"] == first_column("a, b")["index0"] == [141.264, 998, 9.05]
    assert first_column("0,28%", ("141.264", "0.998", "9.050"))["index0"] == [141.264, 0.998, 9.05]


@pytest.mark.parametrize("missing", [-99.99, "-99.99", [-99.99], np.float64(-99.99), ("x", -99.99)])
def test_a_missing_code_alone_or_as_a_number(read, missing):
    assert columns(read("a,b\n1,-99.99\n-99.990,2.5\n", missing=missing)) == {"a": [1, None], "b": [None, 2.5]}


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
@pytest.mark.parametrize("offset", ["+05:30", "-03:30", "+05:45"])
def test_an_offset_that_is_no_whole_hour(tmp_path, write, offset):
    times = pd.to_datetime([f"2024-01-0{day} 09:15{offset}" for day in (2, 3)])
    getattr(pd.DataFrame({"time": times, "day": times.normalize()}), write)(tmp_path / "file")
    found = columns(asaem.read_table(tmp_path / "file"))
    assert found == {"time": list(times.tz_convert(None)), "day": list(times.date)}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("frequency", "n_series"), [("h", 1), ("15min", 1), ("h", 3), ("30min", 2)])
def test_the_hour_that_autumn_repeats(read, frequency, n_series, step):
    times = pd.date_range("2023-10-28 22:00", "2023-10-29 04:00", freq=frequency, tz="UTC").repeat(n_series)
    lines = [f"{time:%Y-%m-%d %H:%M} Europe/Oslo,{row}" for row, time in enumerate(times.tz_convert("Europe/Oslo"))]
    found = columns(read("\n".join(["time,row", *lines[::step]])))
    assert found == {"time": list(times.tz_convert(None)), "row": list(range(len(times)))}


def test_statas_clock(read):
    def counted(times, name="time"):
        return f"{name},y\n" + "".join(
            f"{(one - datetime.datetime(1960, 1, 1)).total_seconds():.0f}000,1\n" for one in times
        )

    today = datetime.datetime.combine(datetime.date.today(), datetime.time(9, 30))
    recent = [today - datetime.timedelta(days) for days in (402, 401, 400)]
    assert columns(read(counted(recent)))["time"] == recent
    assert columns(read(counted(recent), date_format="%Q"))["time"][0] == recent[0] + datetime.timedelta(3653)
    assert columns(read(counted(recent, "unix")))["unix"][0] == recent[0] + datetime.timedelta(3653)
    assert columns(read(counted(recent, "expiry_time")))["expiry_time"][0] == recent[0] + datetime.timedelta(3653)
    old = list(pd.bdate_range("2005-03-01 09:30", periods=10, normalize=False))
    assert any("%tc" in note for note in read(counted(old)).notes)
    assert columns(read(counted(old), date_format="%tc"))["time"] == old


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_rs_row_names_beside_an_empty_last_column(read, separator):
    def table(text):
        return columns(read(text.replace(",", separator)))

    assert table('"a","b"\n"1",5,\n"2",7,\n"3",9,\n') == {"a": [5, 7, 9], "b": [None] * 3}
    assert table('"a","b"\n"1",5,\n"2",7,8\n"3",9,\n') == {"a": [5, 7, 9], "b": [None, 8, None]}
    for with_trailing_separators in ("a,b\n1,5,\n2,7,\n", '"a","b"\n"1","5",\n"2","7",\n'):
        assert table(with_trailing_separators) == {"a": [1, 2], "b": [5, 7]}
    assert table('"time","b"\n"1",5,\n"2",7,\n') == {"time": [5, 7], "b": [None] * 2}
    assert "row.names=FALSE" in " ".join(read('"a","b"\n"x",5,\n"y",7,\n'.replace(",", separator)).notes)


def test_records_in_an_envelope(read):
    records = [{"a": 1}, {"a": 2}]
    for reply in ({"ok": True, "results": records}, {"data": {"items": records, "tags": ["x"]}}, {"bars": records}):
        assert columns(read(json.dumps(reply))) == {"a": [1, 2]}
    two = json.dumps({"status": 0, "bars": records, "splits": [{"b": 3}]})
    with pytest.raises(asaem.InputError, match="'bars', 'splits'"):
        read(two)
    assert columns(read(two, sheet="splits")) == {"b": [3]}


@pytest.mark.parametrize(
    ("names", "cells", "dates"),
    [
        ("Year,Month", ["2023,1", "2023,2", "2023,3", "2023,4"], MONTHS),
        ("yr,mon", ["2023,Apr", "2023,Mar", "2023,Feb", "2023,Jan"], MONTHS),
        ("year,quarter", ["2023,Q1", "2023,Q2"], MONTHS[::3]),
        ("day,month,year", ["01,01,2023", "01,02,2023"], MONTHS[:2]),
        ("year,month", ["2023,1", "2023,2", "2023,1", "2023,2"], None),  # two series
        ("year,month", ["2023,12", "2023,13"], None),
        ("Year,Period", ["2023,M04", "2023,M03", "2023,M02", "2023,M01"], MONTHS),
        ("obs_year,obs_month", ["2023,2", "2023,1"], MONTHS[:2]),
        ("Jahr,Monat", ["2023,April", "2023,März", "2023,Februar", "2023,Jänner"], MONTHS),
        ("année,mois", ["2023,janv.", "2023,février", "2023,mars", "2023,avril"], MONTHS),
        ("year,mm", ["2021,11", "2022,3", "2023,7"], None),  # of rain
        (
            "YY,MM,DD,hh,mm",
            ["2023,01,02,00,10", "2023,01,01,23,40"],
            [datetime.datetime(2023, 1, 1, 23, 40), datetime.datetime(2023, 1, 2, 0, 10)],
        ),
    ],
)
def test_a_date_in_several_columns(read, names, cells, dates):
    assert columns(read(f"{names},y\n" + "".join(f"{cell},0.5\n" for cell in cells))).get("date") == dates


def test_aligned_numbers_with_prose_marks_and_remarks(read):
    lines = [
        "Somewhere, at 12 m above the sea and far from any town",
        "Stars mark estimates.",
        " yyyy  mm  rain  frost",
    ]
    lines += [
        " 2023   1  5.5*   ---",
        " 2023   2  6.5      3",
        " 2023   3  7.5#     2*",
        " 2023   4  8.5      1  Provisional",
    ]
    found = columns(read("\n".join(lines)))
    assert (found["date"], found["rain"], found["frost"]) == (MONTHS, [5.5, 6.5, 7.5, 8.5], [None, 3, 2, 1])
    assert columns(read("stars,y\n3*,1\n4*,2\n"))["stars"] == ["3*", "4*"]


def test_a_legend_below_a_blank_row(read):
    text = "month,a,b\n2023-01,1,2\n2023-02,:,4\n,,\nFlags,,\n:,not available,\np,provisional,\n"
    assert columns(read(text)) == {"month": MONTHS[:2], "a": [1, None], "b": [2, 4]}


def test_periods_across_the_columns(read):
    body = "\t2023-01 \t2023-02 \t2023-03 \nAA\t1.5 \t: c\t2.5 p\nBB\t3 e\t4 e\t5 e\n"
    expected = {"date": MONTHS[:3], "AA": [1.5, None, 2.5], "BB": [3, 4, 5]}
    assert columns(read("geo\\TIME_PERIOD" + body)) == columns(read("land" + body, transpose=True)) == expected
    assert any("`transpose`" in note for note in read("land" + body).notes)
    assert read("geo\\TIME_PERIOD" + body, transpose=False).frame.shape == (2, 4)
    with pytest.raises(asaem.InputError, match="named by periods"):
        read("a,b\n1,2\n", transpose=True)


def test_japanese_eras_and_version_numbers(read):
    found = columns(read("日付,release\nH31.4.30,R1.2.3\n令和元年5月1日,R1.2.4\n"))
    assert found == {"日付": [datetime.date(2019, 4, 30), datetime.date(2019, 5, 1)], "release": ["R1.2.3", "R1.2.4"]}


def test_fixed_widths_are_refused_by_name(read):
    with pytest.raises(asaem.InputError, match="fixed widths"):
        read("".join(f"01ACME    {day:045}\n" for day in range(5)))


SITES = [(100, 3, 4), (117, 0, 5), (134, 7, 7)]


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("chr1\t{pos}\t+\tCG\t{level:.3f}\t{total:.2f}\t{count}\t{total}\t2\t2\t-0.000\t0.900", {}),
        ("chr1\t{start}\t+\t{count}\t{rest}\tCG\tCGT", {"zero_based": True}),
        ("chr1\t{pos}\t+\t{count}\t{rest}\tCG\tCGT\tCGTA\tCGTAA\tTTCGTA", {}),
        ("chr1\t{start}\t+\tCpG\t{level:g}\t{total}\t0\t{level:g}", {}),
        ("chr1\t{start}\t{pos}\tC\tHCHH\tCA\tAACAT\t{level:.3f}\t{total}", {}),
        ("chr1.{pos}\tchr1\t{pos}\t*\t{total}\t{level:.2%}\t{other:.2%}", {}),
    ],
    ids=["methratio -n", "coverage2cytosine --zero_based", "--ffs", "counts-nano", "biscuit's NOMe-seq", "no strand"],
)
def test_calls_made_with_other_flags(read, line, options):
    lines = [
        line.format(
            pos=pos,
            start=pos - 1,
            count=count,
            total=total,
            rest=total - count,
            level=count / total,
            other=1 - count / total,
        ).replace("%", "")
        for pos, count, total in SITES
    ]
    assert read("\n".join(lines), **options).frame.select("pos", "methylated", "total").rows() == SITES


def test_a_report_says_where_it_starts_unless_a_site_at_zero_shows_it(read):
    line = "chr{}\t{}\t+\t1\t1\tCG\tCGT\n".format
    assert any("`zero_based=true`" in note for note in read(line(1, 5)).notes)
    assert columns(read(line(1, 5) + line(2, 0)))["pos"] == [6, 1]


@pytest.mark.parametrize(("title", "line"), [("", ""), ("Counts of visits\n\n", "on line 52 of the file")])
@pytest.mark.parametrize(("cell", "family"), [("oops", "gaussian"), ("-1", "poisson")])
def test_an_error_names_the_row_of_a_newest_first_file(tmp_path, title, line, cell, family):
    days = pl.date_range(datetime.date(2023, 1, 1), datetime.date(2024, 2, 3), eager=True).reverse()
    rows = (f"{day},{cell if row == 49 else row % 40}\n" for row, day in enumerate(days, 1))
    (tmp_path / "file").write_text(f"{title}date,y\n{''.join(rows)}")
    with open_table(tmp_path / "file", ReadOptions()) as (table, _), pytest.raises(asaem.InputError) as refusal:
        asaem.select(table, {"response": "y", "family": family})
    assert (refusal.value.row, "row 49:" in str(refusal.value), line in str(refusal.value)) == (49, True, True)


def test_runs_give_back_their_numbers_or_nothing():
    pieces, runs = [np.array([4, 5, 6, 9]), np.array([30, 29, 28]), np.array([2, 1, 3])], Runs()
    for piece in pieces:
        runs.extend(piece)
    assert list(map(runs.at, range(11))) == [*np.concatenate(pieces), None]
    runs.extend(np.arange(0, 4000, 2))
    assert runs.at(0) is None


@pytest.mark.parametrize("width", [1, 40])
def test_a_missing_code_in_single_precision(read, width):
    frame, file = pl.DataFrame({f"x{one}": [-99.99, 1.5] for one in range(width)}).cast(pl.Float32), io.BytesIO()
    frame.write_parquet(file)
    assert read(file.getvalue(), missing=-99.99).frame.rows() == [(None,) * width, (1.5,) * width]


@pytest.mark.parametrize(
    "document", [[{"page": 1}, [{"a": 1, "b": 3}, {"a": 2, "b": 4}]], {"place": 5, "daily": {"a": [1, 2], "b": [3, 4]}}]
)
def test_other_envelopes(read, document):
    assert columns(read(json.dumps(document))) == {"a": [1, 2], "b": [3, 4]}


def test_rs_empty_last_column_between_spaces_or_without_quotes(read):
    assert columns(read('"a" "b" "c"\n"1" 0.5 7 \n"2" 1.5 8 \n')) == {"a": [0.5, 1.5], "b": [7, 8]}
    assert list(columns(read('"a" "b" "c"\n"1" 0.5 7\n"2" 1.5 8\n'))) == ["a", "b", "c"]
    assert "row.names=FALSE" in " ".join(read("a\tb\tc\n1\t0.5\t7\t\n2\t1.5\t8\t\n").notes)


def test_months_out_of_order_get_a_note(read):
    table = read("year,month,y\n2022,1,0.5\n2023,1,1.5\n2022,2,2.5\n2023,2,3.5\n")
    assert "not in the order of 'year', 'month'" in " ".join(table.notes)


@pytest.mark.parametrize("rows", ["2024,2,1\n2024,1,2\n2023,52,3\n", "24,1,1\n23,9,2\n23,8,3\n"])
def test_falling_years_that_give_no_dates_get_a_note(read, rows):
    assert "newest first by 'year'" in " ".join(read(f"year,week,y\n{rows}").notes)


@pytest.mark.parametrize("width", [1, 20])
@pytest.mark.parametrize(
    ("separator", "others", "expected"),
    [
        (" ", {"change": ["0,5", "1,5", "2,5"]}, 12345),
        (",", {"volume": ["1.234.567", "2.345.678", "998"]}, 12345),
        ("\t", {"Monat": ["01.2024", "02.2024", "03.2024"], "change": ["0,5", "-", "-"]}, 12345),
        (",", {"remark": ["none given", '"1,2"', "see above"]}, 12.345),
    ],
)
def test_which_columns_tell_the_decimal_mark(read, width, separator, others, expected):
    cells = others | {f"level{place}": ["12.345", "9876", "10.111"] for place in range(width)}
    text = "".join(separator.join(row) + "\n" for row in [cells, *zip(*cells.values(), strict=True)])
    assert columns(read(text))["level0"][0] == expected


@pytest.mark.parametrize(("zone", "hour"), [("UTC+05:30", 18.5), ("+09", 15), ("GMT-3:30", 3.5)])
def test_other_spellings_of_an_offset(read, zone, hour):
    midnights = pa.array([int(3600e3 * (hour + 24 * day)) for day in (1, 2)], pa.timestamp("ms", zone))
    pq.write_table(pa.table({"day": midnights}), file := io.BytesIO())
    assert read(file.getvalue()).frame["day"].dtype == pl.Date


RECORDS = [{"a": 1, "b": 3}, {"a": 2, "b": 4}]


@pytest.mark.parametrize(
    "document",
    [
        {"schema": {"fields": [{"name": "a"}, {"name": "b"}]}, "data": RECORDS},
        {"data": RECORDS, "links": [{"rel": "self"}, {"rel": "next"}]},
        [{"table": "A", "rates": RECORDS}],
        {"series": [{"id": "X", "data": [one | {"footnotes": [{}]} for one in RECORDS]}]},
    ],
)
def test_the_records_with_numbers_at_any_depth(read, document):
    assert read(json.dumps(document)).frame.to_dicts() == RECORDS


def test_objects_in_records_give_columns_and_lists_of_numbers_are_never_dropped(read):
    records = [{"country": {"id": "NO"}, "value": 1.5}]
    assert columns(read(json.dumps([{"page": 1}, records]))) == {"country.id": ["NO"], "value": [1.5]}
    with pytest.raises(asaem.InputError, match="one value, not several"):
        read(json.dumps({"result": [{"meta": {"a": 1}, "close": [1.5, 2.5]}]}))


@pytest.mark.parametrize("has_flags", [False, True])
@pytest.mark.parametrize(("corner", "kinds"), [("TIME", ["Labels"]), ("TIME", ["Codes", "Labels"]), ("GEO/TIME", [])])
@pytest.mark.parametrize(
    ("periods", "dates"),
    [(["2023-01", "2023-02", "2023-03"], MONTHS[:3]), (["2019", "2020", "2021"], [2019, 2020, 2021])],
)
def test_a_eurostat_workbook(read, has_flags, corner, kinds, periods, dates):
    def row(label, cells, flag=None):
        return [label] * (len(kinds) or 1) + [one for cell in cells for one in (cell, flag)[: 1 + has_flags]]

    sheets = {
        "Summary": [["An invented rate"]],
        "Structure": [["Dimension", "Position", "Label"], ["Unit", 1, "%"], ["Land", 1, "North"], ["Land", 2, "South"]],
        "Sheet 1": [
            *(["Dataset: ", "An invented rate"], [], ["Unit of measure", None, "Percentage"], []),
            row(corner, periods),
            [f"GEO ({kind})" for kind in kinds],
            *(row("North", [1.5, ":", 3.5], "p"), row("South", [4, 5, 6])),
            *([], ["Special value"], [":", "not available"]),
        ],
    }
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for cells in rows:
            sheet.append(cells)
    book.save(file := io.BytesIO())
    assert list(columns(read(file.getvalue())).values()) == [dates, [1.5, None, 3.5], [4, 5, 6]]


def test_a_note_counts_the_rows_that_were_left_out(read):
    text = "period,y\n2022,1\n2023,2\n2023 Q1,3\n2023 Q2,oops\n" + "".join(
        f"{2024 + n // 4} Q{n % 4 + 1},5\n" for n in range(12)
    )
    assert "row 4 has 'oops'" in " ".join(read(text).notes)
