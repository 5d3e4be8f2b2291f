"""A table that is answered a portion at a time gets the answer that the library gives for the whole."""

import io
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import asaem
from asaem.answers.formats import Format, Reply, write_reply
from asaem.answers.spooling import answered_here
from asaem.data import sampling
from asaem.data.training import prepare
from asaem.halting import Halted, listening
from asaem.spec import Spec, Train
from asaem.tables import portions
from asaem.tables.frames import as_table, to_frame
from asaem.tables.lazy_columns import LazyColumns
from asaem.tables.table import Table
from tests.support.environment import big_wig_reader
from tests.support.fitting import question
from tests.support.simulated import methylome

CALLS = pl.DataFrame(methylome(3000)[0]).with_columns(chrom=pl.format("chr{}", 12 - pl.int_range(pl.len()) // 500))


def stored(frame, loads=None):
    def load(name, rows):
        (loads if loads is not None else []).append(len(rows))
        return [frame[name][rows.start : rows.stop]]

    return Table(LazyColumns(frame.columns, load, [range(frame.height)]), frame.height)


@pytest.fixture(autouse=True)
def short_portions(monkeypatch):
    monkeypatch.setattr(portions, "PORTION_ROWS", 1100)


@pytest.fixture(scope="module")
def model():
    return asaem.select(CALLS, {"states": 2}, recipe="methylation", train={"rows": 1800})


def written(model, action, table, form, **options):
    with answered_here(question(model, action, table, options, form)) as reply:
        write_reply(reply, form, file := io.BytesIO())
    return file.getvalue(), reply.fields


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [("aabbc", [(0, 1000), (1000, 2000), (2000, 2500)]), ("abacd", [(0, 1500), (1500, 2500)]), ("abca", [(0, 2000)])],
)
def test_portions_never_part_a_sequence(labels, bounds):
    found = portions.portions(as_table({"id": np.repeat(list(labels), 500)}), "id")
    assert [(rows.start, rows.stop) for rows in found] == bounds


@pytest.mark.parametrize(
    ("action", "options"),
    [("decode", {"seed": 3}), ("regions", {}), ("predict", {"start": "after_training"}), ("transitions", {})],
)
def test_the_portions_answer_as_the_whole_does(model, action, options):
    calls, loads = CALLS.with_columns(pl.col("pos") + 10**7), []
    content, fields = written(model, action, stored(calls, loads), Format.PARQUET, **options)
    whole = getattr(model, action)(calls, **options)
    assert_frame_equal(pl.read_parquet(content), to_frame(whole.columns), rel_tol=1e-9)
    assert fields["log_likelihood"] == pytest.approx(whole.log_likelihood)
    assert fields["cursor"] == whole.cursor
    assert max(loads) <= 1100


@pytest.mark.parametrize(
    ("action", "form", "options"),
    [
        *(("decode", form, {"keys": True}) for form in (Format.CSV, Format.BED, Format.BEDGRAPH)),
        ("decode", Format.CSV, {"segments": True}),
        ("regions", Format.BED, {}),
        ("predict", Format.CSV, {"cursor_column": True}),
    ],
)
def test_each_format_is_that_of_one_portion(model, monkeypatch, action, form, options):
    in_portions = written(model, action, stored(CALLS), form, **options)[0]
    monkeypatch.setattr(portions, "PORTION_ROWS", 10**6)
    assert in_portions == written(model, action, stored(CALLS), form, **options)[0]


def test_json_and_big_wig_hold_every_portion(model, tmp_path):
    rates = model.decode(CALLS)["site_rate"]
    assert json.loads(written(model, "decode", stored(CALLS), Format.JSON)[0])["columns"]["site_rate"] == pytest.approx(
        rates
    )
    (tmp_path / "rates.bw").write_bytes(written(model, "decode", stored(CALLS), Format.BIGWIG)[0])
    track = big_wig_reader().open(str(tmp_path / "rates.bw"))
    drawn = [value for chrom in CALLS["chrom"].unique(maintain_order=True) for *_, value in track.records(chrom)]
    assert drawn == pytest.approx(rates, abs=1e-6)


def test_an_error_names_its_row_in_the_whole_table(model):
    with pytest.raises(asaem.InputError, match="row 2501"):
        written(model, "decode", stored(CALLS.with_columns(CALLS["methylated"].clone().scatter(2500, 99))), Format.CSV)


def test_a_decoding_can_be_halted(model):
    def halt(share):
        raise Halted

    with listening(halt), pytest.raises(Halted):
        model.decode(CALLS)


def test_an_error_of_ours_comes_out_of_the_parquet_writer_unchanged():
    class Full(io.BytesIO):
        def write(self, data):
            raise Halted

    with pytest.raises(Halted):
        write_reply(Reply.of(CALLS, {}), Format.PARQUET, Full())


def test_a_sample_of_a_long_table_loads_only_windows_and_joins_none(monkeypatch):
    monkeypatch.setattr(sampling, "_WINDOWED_ROWS", 5000)
    frame, loads = pl.DataFrame({"at": np.arange(50_000), "y": np.random.default_rng(0).normal(size=50_000)}), []
    training = prepare(stored(frame, loads), Spec(response="y", order="at"), Train(sample=1000))
    places = training.table.numbers("at")
    assert (sum(loads), training.is_sample) == (2 * 5000, True)
    assert np.array_equal(training.opens, np.diff(places, prepend=-2) != 1)
    assert np.ptp(places) > 49_000
    shuffled = prepare(
        stored(frame.sample(fraction=1, shuffle=True, seed=0)), Spec(response="y", order="at"), Train(sample=1000)
    )
    assert np.array_equal(shuffled.opens, np.diff(shuffled.table.numbers("at"), prepend=-2) != 1)
