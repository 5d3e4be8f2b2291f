"""Wide and long tables are read in bands and in pieces, and must come out as they do column by column."""

import json
import random

import numpy as np
import polars as pl
import pytest

import asaem
from asaem.reading import chunking, limits, text
from asaem.reading.conversion import converter
from asaem.reading.conversion.single_column import ColumnConverter
from asaem.tables.stacking import frame_of

# Each makes a cell from a random number generator.
PLAIN = {
    "whole": lambda rng: str(rng.randint(-50, 5000)),
    "returns": lambda rng: f"{rng.gauss(0, 1):.{rng.choice([2, 5])}f}",
    "labels": lambda rng: rng.choice(["low", "high", "k1", " b ", "1B", "none"]),
    "signs": lambda rng: rng.choice("+-"),
}
SPELLED = {
    "commas": lambda rng: f"{rng.gauss(0, 9):.2f}".replace(".", ","),
    "grouped": lambda rng: f"{rng.uniform(0, 1e7):,.1f}",
    "three decimals": lambda rng: f"{rng.uniform(1, 900):.3f}",
    "percent": lambda rng: f"{rng.uniform(0, 9):.1f}%",
    "money": lambda rng: rng.choice(["$5", "(7)", "3K", "8-", "EUR 2"]),
    "truths": lambda rng: rng.choice(["TRUE", "false"]),
    "days": lambda rng: f"2024-01-{rng.randint(10, 28)}",
    "times": lambda rng: f"2024-01-{rng.randint(10, 28)} 0{rng.choice('0005')}:00:00",
}
RARE = {
    "empty": lambda rng: "",
    "padded": lambda rng: rng.choice(["01", "1", "002"]),
    "huge": lambda rng: str(rng.randint(2**62, 2**64)),
    "nearly whole": lambda rng: rng.choice(["-0", "7", "12", "13", "14", "15", "1e3"]),
    "compact days": lambda rng: str(20240100 + rng.randint(1, 28)),
    "wheat": lambda rng: rng.choice(["1B", "2B", "3"]),
    "dotted days": lambda rng: f"{rng.randint(13, 28)}.01.2024",
    "half numbers": lambda rng: rng.choice(["1", "2.5", "X", "some"]),
}
WORDS = ["", "NA", "nan", "-", ".", "?", "None", "#N/A", "-99", "k.A.", "inf", "1.5", "2.5*"]
NAMES = ["chrom", "strand", "date", "timestamp", "column_3"]
OPTIONS = [
    {},
    {"separator": "tab"},
    {"separator": ";", "missing": ["-99", "k.A."], "text": ["c6", "c18"]},
    {"separator": ";", "decimal": ",", "percent": "points"},
    {"date_format": "%Y%m%d", "text": ["c7"]},
]


def table(seed, n_rows, kinds):
    """Columns of each kind: clean ones, and some with missing and stray words."""
    rng, columns = random.Random(seed), {}
    for index, (kind, cell) in enumerate(kinds):
        is_a_time = "days" in kind or kind == "times"
        words = rng.sample(WORDS[:8] if is_a_time else WORDS, rng.choice([0, 1, 2, 7]))
        cells = [rng.choice(words) if words and row and rng.random() < 0.15 else cell(rng) for row in range(n_rows)]
        columns[f"c{index}"] = cells
    renamed = dict(zip(rng.sample(sorted(set(columns) - {"c6", "c7", "c18"}), 3), rng.sample(NAMES, 3), strict=True))
    return pl.DataFrame(columns).rename(renamed)


def written(frame, path, options):
    frame.write_csv(path, separator={"tab": "\t", ";": ";"}.get(options.get("separator"), ","), quote_style="necessary")
    return path


def outcome(path, **options):
    frame, notes = asaem.read_table(path, **options)
    return frame.schema, repr(frame.rows()), notes


@pytest.fixture
def converted_alone(monkeypatch):
    """The lengths of the columns, or pieces, that are converted by themselves."""
    lengths, convert = [], ColumnConverter.convert
    monkeypatch.setattr(
        ColumnConverter, "convert", lambda self, name, cells: lengths.append(len(cells)) or convert(self, name, cells)
    )
    return lengths


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_columns_converted_together_are_as_each_alone(seed, tmp_path, monkeypatch, converted_alone):
    options = {**OPTIONS[seed], "header": True}
    frame = table(seed, 40, [*(PLAIN | SPELLED).items()] * 2 + [*RARE.items()])
    path = written(frame, tmp_path / "wide", options)
    together = outcome(path, **options)
    assert len(converted_alone) < frame.width / 2
    monkeypatch.setattr(converter, "_FEWEST_TOGETHER", 10**9)
    assert together == outcome(path, **options)


@pytest.mark.parametrize("seed", range(3))
def test_columns_converted_in_pieces_are_as_each_whole(seed, tmp_path, monkeypatch, converted_alone):
    options = {**OPTIONS[seed], "header": True, "text": ["c7"]}
    frame = table(seed, 60, [*PLAIN.items()] * 2 + [*RARE.items()][:4])
    frame.write_parquet(path := tmp_path / "long") if seed == 0 else written(frame, path := tmp_path / "long", options)
    whole = outcome(path, **options)
    converted_alone.clear()
    monkeypatch.setattr(chunking, "PIECE_ROWS", 25)
    assert outcome(path, **options) == whole
    assert converted_alone.count(60) <= frame.width - 3


def test_numbers_checked_together_are_as_each_alone(tmp_path, monkeypatch):
    days = [20240103, 20240102, 20240101]
    columns = [
        pl.Series([1, None, -99], dtype=pl.Int8),
        pl.Series([2**64 - 1, 1, 2], dtype=pl.UInt64),
        pl.Series([3, 1, 2], dtype=pl.UInt64),
        pl.Series([float("nan"), 0.1, -99], dtype=pl.Float32),
        pl.Series([True, None, False]),
        pl.Series([None] * 3),
        pl.Series([[1], [2], [3]]),
    ]
    frame = frame_of(columns * 2).with_columns(date=pl.Series(days), column_9=pl.Series(days), id=pl.Series(days))
    frame.write_parquet(path := tmp_path / "wide")
    together = outcome(path, missing=["-99"])
    assert [together[0][name] for name in ("2", "date", "column_9", "id")] == [pl.Int64, pl.Date, pl.Date, pl.Int64]
    frame.with_columns(far=pl.Series([1, float("inf"), 2], strict=False)).write_parquet(tmp_path / "infinite")
    with pytest.raises(asaem.InputError, match="'far', row 2: the value is infinite"):
        asaem.read_table(tmp_path / "infinite")
    monkeypatch.setattr(converter, "_FEWEST_TOGETHER", 10**9)
    assert together == outcome(path, missing=["-99"])


@pytest.mark.parametrize("way", ["csv", "parquet", "ndjson"])
def test_a_wide_table_of_many_blocks_and_bands(way, tmp_path, monkeypatch):
    frame = pl.DataFrame(np.random.default_rng(0).integers(0, 999, (600, 50)) / 4).rename(lambda name: name[-9:] + "x")
    frame = frame.insert_column(0, pl.int_range(600, eager=True).cast(pl.Int32).cast(pl.Date).alias("date"))
    getattr(frame if way == "ndjson" else frame.reverse(), f"write_{way}")(path := tmp_path / "wide")
    monkeypatch.setattr(text, "BLOCK_BYTES", 50_000)
    monkeypatch.setattr(chunking, "BAND_CELLS", 4000)
    assert asaem.read_table(path).frame.equals(frame)


def test_the_header_of_a_very_wide_table_under_many_titles(tmp_path):
    row = ",".join(map(str, range(7, 1207)))
    names = ",".join(f"s{index}" for index in range(1200))
    (path := tmp_path / "wide").write_text("A title\n" * 90 + names + f"\n{row}" * 210)
    frame = asaem.read_table(path).frame
    assert (frame.shape, frame["s1199"][0]) == ((210, 1200), 1206)


def test_a_long_genome_is_ordered_merged_and_marked_as_a_short_one(tmp_path, monkeypatch):
    rng = random.Random(0)
    sites = [(chrom, 4 * place) for chrom in ("chr1", "chr10", "chr2") for place in range(1, 30)]
    lines = [
        f"{chrom}\t{pos + (strand == '-')}\t{strand}\t{rng.randint(0, 4)}\t{rng.randint(0, 4)}\t{context}\tCGA\n"
        for chrom, pos in sites
        for context in [rng.choice(["CG", "CG", "CHH"])]
        for strand in rng.choice(["+", "-", "+-"])
    ]
    rng.shuffle(lines)
    (path := tmp_path / "calls").write_text("".join(lines))
    marks = tmp_path / "marks.bed"
    marks.write_text("1\t10\t40\tisland\n1\t20\t30\tisland\n2\t0\t9999\tshore\n3\t0\t9\tshore\n")
    options = {"merge_strands": True, "min_coverage": 3, "annotations": marks}
    whole = outcome(path, **options)
    monkeypatch.setattr(chunking, "PIECE_ROWS", 40)
    assert outcome(path, **options) == whole
    frame = asaem.read_table(path, **options).frame
    assert frame.select("chrom", "strand", "context").dtypes == [pl.String] * 3
    assert frame["island"].to_list() == [int(chrom == "chr1" and 10 < pos <= 40) for chrom, pos in frame[:, :2].rows()]
    assert frame["shore"].to_list() == [int(chrom == "chr2") for chrom in frame["chrom"]]


def test_each_of_many_zones_is_applied(tmp_path):
    lines = [f"15.01.2024 12:00 +{minutes // 60:02}:{minutes % 60:02}" for minutes in range(520)]
    (path := tmp_path / "times").write_text("\n".join(["time", *lines, "", "15.01.2024 12:00"]))
    times = asaem.read_table(path, separator=",", keep_order=True).frame["time"]
    assert (720 - times.dt.hour().cast(int) * 60 - times.dt.minute()).to_list() == [*range(520), None, 0]


def test_records_with_no_keys_are_rows_in_any_block(tmp_path):
    (path := tmp_path / "records").write_text('{"a": 1}\n' + "{}\n" * 25_000)
    assert asaem.read_table(path).frame.height == 25_001


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("".join(f'{{"k{row}": 1}}\n' for row in range(200)), "200 different keys, but only 1 each"),
        (json.dumps([{f"k{row}": 1} for row in range(200)]), "200 different keys, but only 1 each"),
        ("a,b\n" + f"1,{'x' * 900}\n" * 20, "Column 2 holds more than .* at 900 bytes a cell"),
        (json.dumps({"a": ["x" * 900] * 20}), "Column 'a' holds more than .* at 900 bytes a cell"),
        ("a,b\n" + f"1,{'x' * 600_000}\n" * 5, "lines average more than 500,000 characters"),
        (f'a,b\n1,"{"x" * 140_000}"\n', "line 2 .* longer than 131,072 characters"),
        (",".join(f"c{index}" for index in range(20)) + "\n" + "13.01.2024," * 20, "More than 2 columns hold times"),
        ("a,b\n" + "1,2\n" * 20_000 + "1,2" + "," * 6000, "more than 5,000 columns"),
    ],
    ids=lambda value: value[:20],
)
def test_what_would_take_minutes_or_gigabytes_is_refused_with_the_cause(content, message, tmp_path, monkeypatch):
    monkeypatch.setattr(converter, "_MOST_SPELLED_TIMES", 2)
    monkeypatch.setattr(limits, "_FEW_CELLS", 10_000)
    monkeypatch.setattr(limits, "_MOST_TEXT_BYTES", 10_000)
    monkeypatch.setattr(text, "_FEW_CHARACTERS", 10**6)
    (path := tmp_path / "table").write_text(content)
    with pytest.raises(asaem.InputError, match=message):
        asaem.read_table(path)
