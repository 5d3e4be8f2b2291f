"""Metadata, units, stray cells and totals are left out with a note, and rows of data never are."""

import datetime

import openpyxl
import pytest

import asaem

DAYS = [datetime.date(2024, 1, day) for day in (2, 3, 4, 5)]
BODY = "2024-01-02,1.5,10\n2024-01-03,2.5,20\n2024-01-04,3.25,30\n2024-01-05,4.5,45\n"
VALUES = [DAYS, [1.5, 2.5, 3.25, 4.5], [10, 20, 30, 45]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        if isinstance(content, str):
            path.write_text(content)
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        frame, notes = asaem.read_table(path, **options)
        return frame.to_dict(as_series=False), " ".join(notes)

    return read


@pytest.mark.parametrize("margin", ["", ",,"])
@pytest.mark.parametrize(
    ("above", "names", "option"),
    [
        ("Series Description,Bills,Notes\nUnit:,Percent,Percent\nMultiplier:,1,1\nTime Period,a,b", None, "skip_rows"),
        ("Security,X Index,\nStart Date,2024-01-02,\nPeriod,D,\n,,\nDate,a,b", None, "skip_rows"),
        ("Start Date,2024-01-02,\nEnd Date,,\n,,\n,X Index,\n,Last,Volume\nDates,a,b", None, "skip_rows"),
        ("Exported,2024-02-01,Oslo\nwhen,a,b", None, "skip_rows"),
        ("Station:,North,Gate\nHeight:,12,14\nwhen,a,b", None, "skip_rows"),
        ("Logger,Mast,v2\nTIMESTAMP,a,b\nTS,volts,counts\n,Avg,Smp", ["TIMESTAMP", "a", "b"], "header"),
        ("Title,a,b\nCDID,AB,CD\nRelease date,20-12-2023,20-12-2023\nImportant notes,,", ["Title", "a", "b"], "header"),
        (",Jobs,Hours\nUnit,000,000\nSeries Start,Jan-2024,Jan-2024\nNo. Obs,4,4\nSeries ID,a,b", None, "skip_rows"),
        ("Prices,,\n,a,b\n,($/bbl),($/mt)\n,OIL,COAL", ["date", "a", "b"], "header"),
        ("date,a,b\n-,-,-", ["date", "a", "b"], "header"),
        ("----,----,----\ndate,a,b\n====,====,====", ["date", "a", "b"], "header"),
        ("date,a,b\nyyyy-mm-dd,metres,-", ["date", "a", "b"], "header"),
        (",X,Y\nDates,PX,PX", ["Dates", "PX_X", "PX_Y"], "skip_rows"),
        (",X,X\n,a,b\ndate,,", ["date", "X_a", "X_b"], "skip_rows"),
    ],
)
def test_rows_around_the_header(read, margin, above, names, option):
    table, notes = read("".join(f"{margin}{line}\n" for line in f"{above}\n{BODY}".splitlines()))
    assert table == dict(zip(names or above.splitlines()[-1].split(","), VALUES, strict=True))
    assert f"`{option}`" in notes


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("t,x\ns,volt\n0,1\n1,2\n", {}, {"t": [0, 1], "x": [1, 2]}),
        ("site,x\n,(kg)\nA,1\nB,2\n", {}, {"site": ["A", "B"], "x": [1, 2]}),
        ("x,y\n-,-\n1,2\n", {"header": True}, {"x": [None, 1], "y": [None, 2]}),
        ("Title\nx,y\n(m),(s)\n1,2\n", {"skip_rows": 1}, {"x": [1], "y": [2]}),
        (
            "A,Series\n1,Multiplier:\ny,Date\n5,2024-01-02\n6,2024-01-03\n7,2024-01-04\n",
            {},
            {"y": [5, 6, 7], "Date": DAYS[:3]},
        ),
        ("y,end\n5,\n6,2024-01-02\n7,2024-01-03\n", {}, {"y": [5, 6, 7], "end": [None, *DAYS[:2]]}),
        (
            "y,end\n5,open\n6,2024-01-02\n7,2024-01-03\n",
            {"text": ["end"]},
            {"y": [5, 6, 7], "end": ["open", "2024-01-02", "2024-01-03"]},
        ),
        ("x,y\nNA,NA\n1,2\n", {}, {"x": [None, 1], "y": [None, 2]}),
        ("x\n-\n1\n2\n", {}, {"x": [None, 1, 2]}),
        ("who,y\nAnn,absent\nBo,3\n", {}, {"who": ["Ann", "Bo"], "y": ["absent", "3"]}),
        ("chrom,y\nX,5\n1,6\n2,7\n", {}, {"chrom": ["X", "1", "2"], "y": [5, 6, 7]}),
        ("d,y\n,5\n2024-01-02,6\n", {}, {"d": [None, DAYS[0]], "y": [5, 6]}),
        ("land,2024-01,2024-02\nA,1,2\n", {}, {"land": ["A"], "2024-01": [1], "2024-02": [2]}),
        ("x,y\n1,\u2026\n2,..\n3,:\n4,5\n", {}, {"x": [1, 2, 3, 4], "y": [None, None, None, 5]}),
        ("x;y\n1.200,5-;1\n3,5;2-\n", {}, {"x": [-1200.5, 3.5], "y": [1, -2]}),
        ('"x","y"\n"1",5,6\n"2",7,8\n', {}, {"x": [5, 7], "y": [6, 8]}),
        ('"x","y"\n"a",5,6\n"b",7,8\n', {}, {"index": ["a", "b"], "x": [5, 7], "y": [6, 8]}),
        ("x,y\n2024-01-02,1.5,6\n2024-01-03,2.5,8\n", {}, {"date": DAYS[:2], "x": [1.5, 2.5], "y": [6, 8]}),
        ('// made today\n\n{"x": 1}\n{"x": 2}\n', {}, {"x": [1, 2]}),
        ('# made today\n[{"x": 1}, {"x": 2}]', {}, {"x": [1, 2]}),
    ],
)
def test_small_tables(read, content, options, expected):
    assert read(content, **options)[0] == expected


@pytest.mark.parametrize(
    "rows", ["1,2,5\n2,3,25\n", "Lee, A,1.5\nRoy, B,2.5\n", "2024-01-02,$1,200.5\n2024-01-03,2,100\n"]
)
def test_a_stray_comma_is_not_a_row_name(read, rows):
    with pytest.raises(asaem.InputError, match="has 3 field"):
        read("a,b\n" + rows)


@pytest.mark.parametrize("place", [1, 30, 70, 400])
@pytest.mark.parametrize("as_text", [False, True])
def test_cells_beside_the_table(read, place, as_text):
    rows = [["n", "y", "", "", ""], *([n, n * n, "", "", ""] for n in range(80)), *([""] * 5 for _ in range(320))]
    rows[place][3:] = ["mean", 4.5]
    content = "".join(",".join(map(str, row)) + "\n" for row in rows) if as_text else rows
    table, notes = read(content)
    assert table == {"n": list(range(80)), "y": [n * n for n in range(80)]}
    assert f"'mean 4.5' on line {place + 1} (override with `header`" in notes
    assert 4.5 in read(content, header=True, footer_rows=0)[0]["column_5"]


def test_a_named_column_after_a_gap_stays(read):
    table, _ = read([["n", "y", None, "event"], *([n, n] for n in range(9)), [9, 9, None, "crash"]])
    assert table["event"] == [None] * 9 + ["crash"]


@pytest.mark.parametrize(
    ("last", "options", "n_rows"),
    [
        (",11.75,105", {}, 4),
        (",,105\nSource: a simulation", {}, 4),
        (",2.94,105", {}, 4),
        (",11.75,105", {"footer_rows": 0}, 5),
        (",11.75,104", {}, 5),
        (",5.5,50", {}, 5),
    ],
)
def test_a_total_with_no_label(read, last, options, n_rows):
    table, notes = read(f"date,a,b\n{BODY}{last}\n", **options)
    assert len(table["a"]) == n_rows
    assert ("totals (override with `footer_rows`)" in notes) == (n_rows == 4)


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("date,a,b\n20d,14n,10n\n", ""),
        (",a,b\nEinheit,USD,EUR\nStand vom,05.01.2024 16:00:00 Uhr,\n", '"",Bemerkung: Kurse der EZB\n'),
    ],
)
def test_the_usgs_and_the_bundesbank(read, above, below):
    assert list(read(above + BODY + below)[0].values()) == VALUES
