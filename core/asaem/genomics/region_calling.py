"""Stretches of low or high methylation, with a bound on how many of them chance would give."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
from pydantic import Field
from scipy import special

from asaem.arrays import Floats, Ints
from asaem.genomics.site_summaries import Covered, Sample
from asaem.kernels.best_segments import best_stretches
from asaem.spec import Spec
from asaem.validation import Name, Strict

RegionKind = Literal["low", "high"]

_COST = 5.0  # of a region or of a break in one, in typical sites
_LEAST_GAP, _MOST_GAP, _GAP_IN_STEPS = 1000.0, 10_000.0, 10.0
_LEAST_CONTRAST = 1.0  # in log odds, between the two groups of a sample that is not uniform
_TILTS = np.geomspace(0.02, 20.0, 13)  # over the sd of a site's departure
_COLUMNS = pl.Schema(
    {"chrom": pl.String}
    | dict.fromkeys(("start", "end", "n_sites"), pl.Int64)
    | dict.fromkeys(("mean_rate", "score", "q_value"), pl.Float64)
)


class RegionRules(Strict):
    kind: RegionKind = "low"
    """Whether to find low rates or high ones."""
    fdr: Annotated[float, Field(gt=0, le=1)] = 0.05
    """The false discovery rate, against sites in random order."""
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The rate between low and high. The default is midway between the two groups into which the sites fall."""
    max_gap: Annotated[float, Field(gt=0, le=1e15)] | None = None
    """No region spans a longer step between sites with reads. The default is ten median steps, from 1,000 to 10,000,
    and at most the model's `max_gap`."""
    context: Name | None = None
    """Where the column `context` has several, the one to use. The default is CG."""


def find_regions(
    portions: Sequence[Callable[[], pl.DataFrame]], spec: Spec, options: RegionRules
) -> tuple[pl.DataFrame, list[str]]:
    """From the `site_summaries` of each portion of the genome, which are asked for twice."""
    kind, stretches = options.kind, pl.DataFrame(schema=_COLUMNS)
    notes = ["The sample is uniform: no two sites with reads differ in their rate."]
    if sample := Sample.of(Covered.of(load()) for load in portions):
        threshold = options.threshold or (sample.low + sample.high) / 2
        gap = options.max_gap or _default_gap(sample.usual_step, spec)
        found, log_sums = zip(*(_stretches(load(), sample, kind, threshold, gap) for load in portions), strict=True)
        stretches = pl.concat(found)
        evidence = _evidence(stretches, sample, special.logsumexp(log_sums, axis=0))
        stretches = stretches.with_columns(score=evidence / math.log(10), q_value=_q_values(evidence, sample.n_sites))
        notes = _notes(sample, options, threshold, gap)
    regions = stretches.filter(pl.col("q_value") <= options.fdr).select(list(_COLUMNS))
    if regions.is_empty():
        why = f": {stretches.height:,} stretch(es) might be chance at this `fdr`" if stretches.height else ""
        notes.append(f"No {kind} region was found{why}.")
    return regions, notes


def regions_bed(regions: pl.DataFrame, kind: RegionKind) -> pl.DataFrame:
    """BED's six columns, with the score cut at its 1000, and then `n_sites`, `mean_rate` and `q_value`."""
    return regions.select(
        "chrom", "start", "end", pl.format(f"{kind}_{{}}", pl.int_range(1, pl.len() + 1)).alias("name"),
        pl.col("score").round().clip(0, 1000).cast(pl.Int64), pl.lit(".").alias("strand"),
        "n_sites", pl.col("mean_rate").round(4), pl.col("q_value").round_sig_figs(3),
    ).head(regions.height)  # fmt: skip


def _stretches(
    sites: pl.DataFrame, sample: Sample, kind: RegionKind, threshold: float, gap: float
) -> tuple[pl.DataFrame, Floats]:
    """The candidates among these sites; and for each tilt, the log of their sum of exp(tilt * departure)."""
    covered, sign = Covered.of(sites), 1.0 if kind == "high" else -1.0
    begins, ends = np.empty((2, len(covered.places)), dtype=bool)
    cost = _COST * sample.mean_weight * (sample.high - sample.low) / 2
    best_stretches(sign * covered.weights * (covered.shares - threshold), covered.steps > gap, cost, begins, ends)
    departures = sign * covered.weights * (covered.shares - sample.mean_share) / (sample.spread or 1.0)
    firsts, lasts = np.flatnonzero(begins), np.flatnonzero(ends)
    columns: dict[str, Any] = {"departure": _sums(departures, firsts, lasts), "n_covered": lasts - firsts + 1}
    firsts, lasts, rates = covered.places[firsts], covered.places[lasts], sites["rate"].to_numpy()
    columns |= {"chrom": sites["chrom"][firsts], "start": sites["pos"][firsts] - 1, "end": sites["pos"][lasts]}
    mean_rates = _sums(np.nan_to_num(rates), firsts, lasts) / _sums(1.0 * ~np.isnan(rates), firsts, lasts)
    logs = [special.logsumexp(tilt * departures) if len(departures) else -np.inf for tilt in _TILTS]
    return pl.DataFrame(columns | {"n_sites": lasts - firsts + 1, "mean_rate": mean_rates}), np.array(logs)


def _notes(sample: Sample, options: RegionRules, threshold: float, gap: float) -> list[str]:
    notes = [
        f"{options.kind.capitalize()} is {'above' if options.kind == 'high' else 'below'} a rate of {threshold:.3g}, "
        f"regions are cut at gaps over {gap:,.0f}, and their false discovery rate is at most {options.fdr:g}."
    ]
    if sample.usual_step > gap:
        notes.append(
            f"Most steps between sites are longer than that: the median is {sample.usual_step:,.0f} (see `max_gap`)."
        )
    if not sample.spread or special.logit(sample.high) - special.logit(sample.low) < _LEAST_CONTRAST:
        notes.append(
            f"The sample is nearly uniform: its lower sites average {sample.low:.3g} and its higher ones "
            f"{sample.high:.3g}." + " So the default `threshold` says little." * (options.threshold is None)
        )
    return notes


def _default_gap(usual_step: float, spec: Spec) -> float:
    """It grows where sites are sparse, but never over a hole that the model itself does not bridge."""
    gap = min(max(_GAP_IN_STEPS * usual_step, _LEAST_GAP), _MOST_GAP)
    return min(gap, spec.max_gap) if isinstance(spec.max_gap, float) else gap


def _evidence(stretches: pl.DataFrame, sample: Sample, log_sums: Floats) -> Floats:
    """The log likelihood ratio of each stretch, for "its sites lean this way" against "they are drawn from all".

    It uses each site's own reads alone. Among sites in random order it is a martingale in the stretch's length, so by
    Ville's inequality the stretches from one site reach s with a chance of at most exp(-s), however they were chosen.
    """
    cumulants = log_sums - math.log(sample.n_sites)
    ratios = np.outer(_TILTS, stretches["departure"]) - np.outer(cumulants, stretches["n_covered"])
    return np.asarray(special.logsumexp(ratios, axis=0) - math.log(len(_TILTS)))


def _q_values(evidence: Floats, n_sites: int) -> Floats:
    """Benjamini and Hochberg's, with one test for each site at which a region could begin."""
    ranked, q_values = np.argsort(-evidence), np.empty(len(evidence))
    bounds = n_sites * np.exp(-evidence[ranked].clip(0, 700)) / np.arange(1, len(evidence) + 1)
    q_values[ranked] = np.minimum.accumulate(bounds[::-1])[::-1].clip(max=1.0)
    return q_values


def _sums(values: Floats, firsts: Ints, lasts: Ints) -> Floats:
    running = np.append(0.0, np.cumsum(values))
    return np.asarray(running[lasts + 1] - running[firsts])
