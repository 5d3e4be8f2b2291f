"""Our bigWig files, as an independent reader sees them."""

import errno
import io

import numpy as np
import polars as pl
import pytest

import asaem
from asaem.genomics.big_wig import write_big_wig
from tests.support.environment import big_wig_reader


def lines(chroms, positions, seed=0):
    values = np.random.default_rng(seed).random(len(positions)).astype(np.float32)
    return pl.DataFrame({"chrom": chroms, "start": positions - 1, "end": positions, "value": values})


def opened(frames, sizes=None):
    write_big_wig(lambda: frames, file := io.BytesIO(), None, sizes)
    return big_wig_reader().open(io.BytesIO(file.getvalue()))


def test_lines_summaries_and_zoom_levels():
    positions = np.cumsum(np.random.default_rng(1).geometric(0.02, 300_000))  # enough for an index of two levels
    frame = pl.concat([lines("chr2", positions), lines("chr10", positions[:3], 1)])
    track = opened(list(frame.iter_slices(70_000)), {"chr10": 10**6, "chr2": 10**8, "chrM": 5})
    assert track.chroms() == {"chr2": 10**8, "chr10": 10**6}
    assert [(chrom, *line) for chrom in ("chr2", "chr10") for line in track.records(chrom)] == frame.rows()
    inside = frame.filter(pl.col("chrom") == "chr2", pl.col("end").is_between(14_000_001, 14_001_000))
    assert list(track.records("chr2", 14_000_000, 14_001_000)) == inside.drop("chrom").rows() != []
    summary, values = track.info()["summary"], frame["value"].cast(pl.Float64)
    assert [summary[name] for name in ("basesCovered", "sum", "min", "max")] == pytest.approx(
        [len(values), values.sum(), values.min(), values.max()]
    )
    assert len(track.zooms()) > 5
    for width in track.zooms():
        bins = list(track.zoom_records(width, "chr2"))
        assert sum(one[2]["bases_covered"] for one in bins) == len(positions)
        start, end, own = bins[len(bins) // 2]
        expected = values[: len(positions)].filter((positions > start) & (positions <= end))
        assert (own["sum"], own["max_val"]) == pytest.approx((expected.sum(), expected.max()), rel=1e-6)


def test_more_scaffolds_than_a_16_bit_count():
    frame = lines([f"scaffold_{number}" for number in range(70_000)], np.arange(1, 70_001))
    track = opened([frame])
    assert len(track.chroms()) == 70_000
    for chrom, *line in frame.rows()[::-997]:
        assert list(track.records(chrom)) == [tuple(line)]


def test_a_failed_write_is_an_error():
    class FullDisk(io.BytesIO):
        def write(self, data):
            if self.tell() > 2000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    with pytest.raises(OSError, match="No space"):
        write_big_wig(lambda: [lines("chr1", np.arange(1, 5000))], FullDisk(), None)


def test_a_chromosome_that_comes_twice_is_refused():
    with pytest.raises(asaem.InputError, match="'a' together and in order"):
        opened([lines(name, np.array([place])) for place, name in enumerate("aba", 1)])


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"1": 99}, "They have '1' for 'chr1'"),
        ({"X": 99}, "lack 'chr1'. They name 'X'"),
        ({"chr1": 5}, "its size of 5"),
        ({"chr1": 2**32}, "past a bigWig's limit"),
    ],
)
def test_sizes_that_do_not_fit_are_explained(sizes, message):
    with pytest.raises(asaem.InputError, match=message):
        opened([lines("chr1", np.array([10]))], sizes)
