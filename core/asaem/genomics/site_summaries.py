"""What regions need to know of the sites: of each, and of all of them together."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Floats, Ints
from asaem.errors import InputError, field_error
from asaem.genomics.sites import Sites
from asaem.spec import Spec
from asaem.tables import Table
from asaem.tables.portions import label_spans
from asaem.validation import listed

_MOST_READS = 4.0  # a site's worth however deep it is, since the sites of one region differ
_RATE_BINS, _LONGEST_STEP = 2**16, 2**20


def require_reads(spec: Spec) -> None:
    if not spec.has_reads:
        raise InputError(
            "Regions are for read counts: a model with spec.trials, such as the recipe 'methylation' gives."
        )


def chosen_context(table: Table, wanted: str | None) -> tuple[str | None, list[str]]:
    """Contexts differ too much in their rates to share a threshold. None takes every row."""
    if wanted is None and table.find("context") is None:
        return None, []
    contexts = label_spans(table, table.resolve("context", "context"))["label"].drop_nulls().sort().to_list()
    if wanted is None and len(contexts) < 2:
        return None, []
    chosen = wanted or ("CpG" if "CpG" in contexts else "CG")
    if chosen not in contexts:
        raise field_error("context", f"give one of {listed(contexts)}.")
    notes = [] if wanted else [f"These are the regions of {chosen!r}, of {listed(contexts)} (override with `context`)."]
    return chosen, notes


def pooled_reads(table: Table, spec: Spec, decoded: Mapping[str, np.ndarray]) -> tuple[Floats, Floats, Floats]:
    """Each row's successes, trials and site rate. Replicates are summed, and their rates weighed by their reads."""
    by_replicate = []
    for one, suffix in zip(spec.singles, spec.suffixes, strict=True):
        if one.trials:
            successes, trials = table.numbers(one.response), table.numbers(one.trials)
            trials = np.where(np.isnan(successes + trials), 0.0, trials)
            by_replicate.append((np.where(trials > 0, successes, 0.0), trials, decoded[f"site_rate{suffix}"]))
    if len(by_replicate) == 1:
        return by_replicate[0]
    successes, trials, rates = np.swapaxes(by_replicate, 0, 1)
    return successes.sum(axis=0), trials.sum(axis=0), np.average(rates, axis=0, weights=trials + 1e-9)


def site_summaries(table: Table, spec: Spec, decoded: Mapping[str, np.ndarray], context: str | None) -> pl.DataFrame:
    """Of whole chromosomes, in position order."""
    rows = None if context is None else np.flatnonzero((table.labels("context") == context).fill_null(False).to_numpy())
    if rows is not None and not len(rows):
        return site_summaries(table, spec, decoded, None).clear()
    sites, (successes, trials, site_rates) = Sites(table, spec, rows), pooled_reads(table, spec, decoded)
    columns = {"chrom": sites.chroms, "pos": sites.positions, "opens": sites.breaks(math.inf)}
    columns |= {"rate": sites.means(site_rates, trials), "reads": sites.sums(trials)}
    return pl.DataFrame(columns | {"successes": sites.sums(successes)})


class Covered(NamedTuple):
    """The sites that have reads."""

    places: Ints  # among all
    rates: Floats
    shares: Floats  # of their own reads
    weights: Floats
    steps: Floats  # from the one before; infinite for a chromosome's first

    @classmethod
    def of(cls, sites: pl.DataFrame) -> "Covered":
        places = np.flatnonzero((sites["reads"].to_numpy() > 0) & ~np.isnan(sites["rate"].to_numpy()))
        names = "rate", "reads", "successes", "pos"
        rates, reads, successes, positions = (sites[name].to_numpy()[places] for name in names)
        opens = np.diff(np.cumsum(sites["opens"].to_numpy())[places], prepend=0) > 0
        steps = np.where(opens, np.inf, np.diff(positions, prepend=0))
        return cls(places, rates, successes / reads, _MOST_READS * reads / (_MOST_READS - 1 + reads), steps)


class Sample(NamedTuple):
    """All the covered sites, summed up in a memory that does not grow with them."""

    n_sites: int
    low: float  # the mean rates of the two groups into which they fall
    high: float
    usual_step: float
    mean_weight: float
    mean_share: float
    spread: float  # the sd of a site's weighted departure from that share

    @classmethod
    def of(cls, portions: Iterable[Covered]) -> "Sample | None":
        """None if no two differ in their rate."""
        (counts, sums), steps, moments = np.zeros((2, _RATE_BINS)), np.zeros(_LONGEST_STEP + 1), np.zeros(5)
        for sites in portions:
            bins = (sites.rates * _RATE_BINS).astype(np.int64).clip(0, _RATE_BINS - 1)
            counts += np.bincount(bins, minlength=_RATE_BINS)
            sums += np.bincount(bins, sites.rates, _RATE_BINS)
            within = sites.steps[np.isfinite(sites.steps)].clip(max=_LONGEST_STEP).astype(np.int64)
            steps += np.bincount(within, minlength=len(steps))
            weights, weighted = sites.weights, sites.weights * sites.shares
            moments += [one.sum() for one in (weights, weighted, weights**2, weights * weighted, weighted**2)]
        if np.count_nonzero(counts) < 2:
            return None
        n_sites, share = int(counts.sum()), moments[1] / moments[0]
        variance = (moments[4] - 2 * share * moments[3] + share**2 * moments[2]) / n_sites
        median = float(np.searchsorted(np.cumsum(steps), steps.sum() / 2))
        low, high = _group_means(counts[counts > 0], sums[counts > 0])
        spread = math.sqrt(variance) if variance > 1e-12 else 0.0
        return cls(n_sites, low, high, median, moments[0] / n_sites, share, spread)


def _group_means(counts: Floats, sums: Floats) -> tuple[float, float]:
    """Of the split of the bins in two that leaves the least variance within the groups."""
    below, totals = np.cumsum(counts)[:-1], np.cumsum(sums)[:-1]
    above = counts.sum() - below
    lows, highs = totals / below, (sums.sum() - totals) / above
    best = (below * above * (highs - lows) ** 2).argmax()
    return float(lows[best]), float(highs[best])
