"""Simulated calls for a whole human genome, written a chromosome at a time."""

import numpy as np
import polars as pl

# The lengths of hg38's chromosomes, in millions of bases.
_AUTOSOMES = (249, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133, 114, 107, 102, 90, 83, 80, 59, 64, 47, 51)
MEGABASES = {f"chr{number}": length for number, length in enumerate(_AUTOSOMES, 1)} | {"chrX": 156, "chrY": 57}
_MEAN_SITES = (900, 70)  # of a stretch of open sea, and of an island
_ISLAND_GAP = 12
_MEAN_COVERAGE = 10


def chromosomes(n_sites=28_000_000, seed=0):
    """Frames of `chrom`, `pos`, `methylated`, `total` and `island`, in text order: chr1, chr10, ...

    Islands are dense, and about 5% methylated against 80% elsewhere. Every site has a read.
    """
    rng = np.random.default_rng(seed)
    ends = np.rint(np.cumsum(list(MEGABASES.values())) * n_sites / sum(MEGABASES.values())).astype(int)
    for name, count in sorted(zip(MEGABASES, np.diff(ends, prepend=0).tolist(), strict=True)):
        lengths = rng.geometric(1 / np.array(_MEAN_SITES), (count // 100 + 20, 2)).ravel()
        island = np.searchsorted(lengths.cumsum(), np.arange(count), side="right") % 2 == 1
        sea_gap = (MEGABASES[name] * 1e6 - _ISLAND_GAP * island.sum()) / max((~island).sum(), 1)
        gaps = 1 + rng.geometric(1 / (np.where(island, _ISLAND_GAP, sea_gap) - 1))
        total = 1 + rng.negative_binomial(6, 6 / (5 + _MEAN_COVERAGE), count)
        methylated = rng.binomial(total, rng.beta(np.where(island, 0.6, 8), np.where(island, 11.4, 2)))
        sites = pl.DataFrame({"pos": gaps.cumsum(), "methylated": methylated, "total": total, "island": island})
        yield sites.select(pl.lit(name).alias("chrom"), pl.all())


def write_bismark_coverage(path, n_sites=28_000_000, seed=0, replicate=None):
    """About 900 MB at the full size. Each replicate lacks a twentieth of the sites."""
    methylated, total = pl.col("methylated"), pl.col("total")
    with open(path, "wb") as file:
        for sites in chromosomes(n_sites, seed):
            if replicate is not None:
                sites = sites.filter(np.random.default_rng(replicate).random(sites.height) > 0.05)
            share = (100 * methylated / total).round(4)
            lines = sites.select("chrom", "pos", end="pos", share=share, yes=methylated, no=total - methylated)
            lines.write_csv(file, separator="\t", include_header=False)
