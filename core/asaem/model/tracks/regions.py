"""Stretches of low or high methylation, with a bound on how many of them chance would give."""

import math
from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from asaem.arrays import Floats, Ints
from asaem.errors import InputError
from asaem.kernels.stretches import best_stretches
from asaem.model.result import Result
from asaem.model.tracks.sites import Sites
from asaem.spec import Spec
from asaem.tables.table import Table
from asaem.validation import Name, Strict, listed

RegionKind = Literal["low", "high"]

_MOST_READS = 4.0  # a site's worth however deep it is, since the sites of one region differ
_COST = 5.0  # of a region or of a break in one, in typical sites
_LEAST_GAP, _MOST_GAP, _GAP_IN_STEPS = 1000.0, 10_000.0, 10.0
_LEAST_CONTRAST = 1.0  # in log odds, between the two groups of a sample that is not uniform
_TILTS = np.geomspace(0.02, 20.0, 13)  # over the sd of a site's departure
_NO_SITES = np.zeros(0, dtype=np.int64)


class RegionOptions(Strict):
    kind: RegionKind = "low"
    fdr: Annotated[float, Field(gt=0, le=1)] = 0.05
    """The false discovery rate, against sites in random order."""
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The rate between low and high. The default is midway between the two groups into which the sites fall."""
    max_gap: Annotated[float, Field(gt=0, le=1e15)] | None = None
    """No region spans a longer step between sites with reads. The default is ten median steps, from 1,000 to 10,000,
    and at most the model's `max_gap`."""
    context: Name | None = None
    """Where the column `context` has several, the one to use. The default is CG."""


def require_reads(spec: Spec) -> None:
    if spec.trials is None:
        raise InputError(
            "Regions are for read counts: a model with spec.trials, such as the recipe 'methylation' gives."
        )


def find_regions(
    table: Table, spec: Spec, site_rates: Floats, options: RegionOptions
) -> tuple[dict[str, np.ndarray], list[str]]:
    rows, notes = _rows_of_context(table, options.context)
    sites, successes, trials = Sites(table, spec, rows), table.numbers(spec.response), table.numbers(str(spec.trials))
    trials = np.where(np.isnan(successes + trials), 0.0, trials)
    rates, reads = sites.means(site_rates, trials), sites.sums(trials)
    covered = np.flatnonzero((reads > 0) & ~np.isnan(rates))
    firsts, lasts, scores = _NO_SITES, _NO_SITES, np.zeros(0)
    if len(covered) > 1 and np.ptp(rates[covered]) > 0:
        shares = sites.sums(np.where(trials > 0, successes, 0.0))[covered] / reads[covered]
        weights = _MOST_READS * reads[covered] / (_MOST_READS - 1 + reads[covered])
        (low, high), sign = _group_means(rates[covered]), 1.0 if options.kind == "high" else -1.0
        threshold = options.threshold or (low + high) / 2
        steps = np.diff(sites.positions[covered], prepend=0)
        opens = np.diff(np.cumsum(sites.breaks(math.inf))[covered], prepend=0) > 0
        usual_step = float(np.median(steps[~opens])) if not opens.all() else 0.0
        gap = options.max_gap or _default_gap(usual_step, spec)
        breaks = opens | (steps > gap)
        begins, ends = np.empty((2, len(covered)), dtype=bool)
        cost = _COST * weights.mean() * (high - low) / 2
        best_stretches(sign * weights * (shares - threshold), breaks, cost, begins, ends)
        firsts, lasts = np.flatnonzero(begins), np.flatnonzero(ends)
        scores = _evidence(sign * weights * (shares - np.average(shares, weights=weights)), firsts, lasts)
        notes.append(
            f"{options.kind.capitalize()} is {'above' if sign > 0 else 'below'} a rate of {threshold:.3g}, regions are "
            f"cut at gaps over {gap:,.0f}, and their false discovery rate is at most {options.fdr:g}."
        )
        if usual_step > gap:
            notes.append(
                f"Most steps between sites are longer than that: the median is {usual_step:,.0f} (see `max_gap`)."
            )
        if np.ptp(shares) == 0 or special.logit(high) - special.logit(low) < _LEAST_CONTRAST:
            notes.append(
                f"The sample is nearly uniform: its lower sites average {low:.3g} and its higher ones {high:.3g}."
                + " So the default `threshold` says little." * (options.threshold is None)
            )
    else:
        notes.append("The sample is uniform: no two sites with reads differ in their rate.")
    q_values = _q_values(scores, len(covered))
    kept = q_values <= options.fdr
    if not kept.any():
        why = f": {len(kept):,} stretch(es) might be chance at this `fdr`" if len(kept) else ""
        notes.append(f"No {options.kind} region was found{why}.")
    firsts, lasts = covered[firsts[kept]], covered[lasts[kept]]
    columns = {name: np.asarray(values) for name, values in sites.intervals(firsts, lasts).items()}
    mean_rates = _sums(np.nan_to_num(rates), firsts, lasts) / _sums(1.0 * ~np.isnan(rates), firsts, lasts)
    columns |= {"n_sites": lasts - firsts + 1, "mean_rate": mean_rates}
    return columns | {"score": scores[kept] / math.log(10), "q_value": q_values[kept]}, notes


def regions_bed(regions: Result, kind: RegionKind) -> pl.DataFrame:
    """BED's six columns, with the score cut at its 1000, and then `n_sites`, `mean_rate` and `q_value`."""
    lines = pl.DataFrame(regions.columns | {"chrom": pl.Series(regions["chrom"].tolist(), dtype=pl.String)})
    return lines.select(
        "chrom", "start", "end", pl.format(f"{kind}_{{}}", pl.int_range(1, pl.len() + 1)).alias("name"),
        pl.col("score").round().clip(0, 1000).cast(pl.Int64), pl.lit(".").alias("strand"),
        "n_sites", pl.col("mean_rate").round(4), pl.col("q_value").round_sig_figs(3),
    ).head(lines.height)  # fmt: skip


def _rows_of_context(table: Table, wanted: str | None) -> tuple[Ints | None, list[str]]:
    """Contexts differ too much in their rates to share a threshold."""
    if wanted is None and table.find("context") is None:
        return None, []
    labels = table.labels(table.resolve("context", "context"))
    contexts = labels.drop_nulls().unique().sort().to_list()
    if wanted is None and len(contexts) < 2:
        return None, []
    chosen = wanted or ("CpG" if "CpG" in contexts else "CG")
    if chosen not in contexts:
        raise InputError(f"context: give one of {listed(contexts)}.", field="context")
    notes = [] if wanted else [f"These are the regions of {chosen!r}, of {listed(contexts)} (override with `context`)."]
    return np.flatnonzero((labels == chosen).fill_null(False).to_numpy()), notes


def _default_gap(usual_step: float, spec: Spec) -> float:
    """It grows where sites are sparse, but never over a hole that the model itself does not bridge."""
    gap = min(max(_GAP_IN_STEPS * usual_step, _LEAST_GAP), _MOST_GAP)
    return min(gap, spec.max_gap) if isinstance(spec.max_gap, float) else gap


def _group_means(rates: Floats) -> tuple[float, float]:
    """Of the split in two that leaves the least variance within the groups."""
    sums, counts = np.cumsum(np.sort(rates)), np.arange(1.0, len(rates))
    lows, highs = sums[:-1] / counts, (sums[-1] - sums[:-1]) / counts[::-1]
    best = (counts * counts[::-1] * (highs - lows) ** 2).argmax()
    return float(lows[best]), float(highs[best])


def _evidence(departures: Floats, firsts: Ints, lasts: Ints) -> Floats:
    """The log likelihood ratio of each stretch, for "its sites lean this way" against "they are drawn from all".

    It uses each site's own reads alone. Among sites in random order it is a martingale in the stretch's length, so by
    Ville's inequality the stretches from one site reach s with a chance of at most exp(-s), however they were chosen.
    """
    tilts = _TILTS / (departures.std() or 1.0)
    cumulants = np.array([special.logsumexp(tilt * departures) for tilt in tilts]) - math.log(len(departures))
    ratios = np.outer(tilts, _sums(departures, firsts, lasts)) - np.outer(cumulants, lasts - firsts + 1)
    return np.asarray(special.logsumexp(ratios, axis=0) - math.log(len(tilts)))


def _q_values(evidence: Floats, n_sites: int) -> Floats:
    """Benjamini and Hochberg's, with one test for each site at which a region could begin."""
    ranked, q_values = np.argsort(-evidence), np.empty(len(evidence))
    bounds = n_sites * np.exp(-evidence[ranked].clip(0, 700)) / np.arange(1, len(evidence) + 1)
    q_values[ranked] = np.minimum.accumulate(bounds[::-1])[::-1].clip(max=1.0)
    return q_values


def _sums(values: Floats, firsts: Ints, lasts: Ints) -> Floats:
    running = np.append(0.0, np.cumsum(values))
    return np.asarray(running[lasts + 1] - running[firsts])
