"""The recipe `methylation` against tuned smoothers, and its low regions against dnmtools' hmr.

The recipe was developed on the first rows of three files with mask 0. Scores are of all later rows too, by themselves.
"""

import numpy as np
import polars as pl

import asaem
from benchmarks.bench import cpu_seconds
from benchmarks.smoothers import hidden, kernel_rates, log_score

DEVELOPMENT_ROWS = {
    "imr90_chr22.cov.gz": 100_000,
    "imr90_replicate1.cov.gz": 75_000,
    "imr90_replicate2.cov.gz": 0,
    "arabidopsis_chr3.CX_report.txt.gz": 150_000,
}
MASKS = (101, 102, 103)


def imputation(bench, name, calls):
    scores, seconds, is_plant = [], [], "context" in calls.columns
    for mask in MASKS:
        visible, is_hidden = hidden(calls, mask)
        spent, model = cpu_seconds(lambda visible=visible: asaem.select(visible, recipe="methylation"))
        rates = [model.decode(visible)["site_rate"], *kernel_rates(visible, ["context" if is_plant else "chrom"])]
        if is_plant:
            stranded = visible.with_columns(pl.when(pl.col("context") != "CG").then("strand"))
            rates.append(kernel_rates(stranded, ["context", "strand"])[1])
        is_new = np.arange(len(calls)) >= DEVELOPMENT_ROWS[name]
        scores.append([[log_score(calls, rows, one) for one in rates] for rows in (is_hidden, is_hidden & is_new)])
        seconds.append(spent)
    for title, by_mask in zip(("all sites", "sites not used in development"), np.swapaxes(scores, 0, 1), strict=True):
        wins = (by_mask[:, :1] > by_mask[:, 1:]).sum(axis=0).tolist()
        measured = (
            f"{', '.join(f'{score:.3f}' for score in by_mask.mean(axis=0))}; better on {wins} of {len(MASKS)} masks"
        )
        bench.row(f"{name}, {title}: ours, kernel, two-scale kernel{', by strand too' * is_plant}", measured, "as good")
    bench.row(f"{name}: the search", f"{np.median(seconds) / bench.unit:.1f} unit")


def regions(bench, calls):
    theirs = pl.read_csv(bench.folder / "imr90_chr22_hmr.bed", separator="\t", has_header=False)
    ours, first_new = asaem.select(calls, recipe="methylation").regions(calls), calls["pos"][100_000]
    bases = np.zeros((2, calls["pos"].max() + 1), dtype=bool)
    for line, spans in zip(
        bases, (zip(ours["start"], ours["end"], strict=True), theirs[:, 1:3].iter_rows()), strict=True
    ):
        for start, end in spans:
            line[start:end] = True
    whole, new = (part.all(axis=0).sum() / part.any(axis=0).sum() for part in (bases, bases[:, first_new:]))
    bench.row(
        "Low regions against hmr's: Jaccard",
        f"{whole:.2f}; {new:.2f} outside development; {len(ours['start'])} regions, hmr {len(theirs)}",
        "0.75",
    )
    rows = np.random.default_rng(MASKS[0]).permutation(len(calls))
    shuffled = calls.with_columns(pl.col("methylated", "total").gather(rows))
    found = asaem.select(shuffled, recipe="methylation").regions(shuffled)
    bench.row("Low regions with the counts shuffled", len(found["start"]), "next to none")


def run(bench):
    if not bench.folder:
        return
    files = {name: asaem.read_table(bench.folder / name).frame for name in DEVELOPMENT_ROWS}
    regions(bench, files["imr90_chr22.cov.gz"])
    for name, calls in files.items():
        imputation(bench, name, calls)
