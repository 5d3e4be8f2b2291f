"""The columns of `decode`, in modelling order."""

import math
from typing import cast

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.data.responses import Responses
from asaem.halting import report_progress
from asaem.model.prediction.inputs import Reader, Reading
from asaem.model.prediction.mixture import Mixture, Share
from asaem.model.prediction.one_step import Columns, by_state
from asaem.model.prediction.simulation import seeded
from asaem.model.prediction.site_rates import SITE_COLUMNS, site_rates

_STRETCH = 50_000


def decode_columns(
    reader: Reader, reading: Reading, residual_seed: int | None, *, with_sites: bool = False, n_before: int = 0
) -> tuple[Columns, float]:
    """States are those of the best model. The other columns, and the log-likelihood, are the average's.

    With no seed there is no `residual`. Its random numbers go on from those of `n_before` earlier rows.
    """
    responses, sums = reading.rows.responses, _RowSums(reader, reading, residual_seed, with_sites, n_before)
    # The best comes last, so that only one model's probabilities are held at a time.
    for index in range(len(reader.components) - 1, 0, -1):
        sums.add(index)
    columns = sums.add(0)
    if reader.response_levels is None:
        reader.require_finite(reading, np.where(responses.observed, sums.fitted, 0.0))
        columns["fitted"] = sums.fitted
    else:
        columns["fitted"] = np.array(reader.response_levels)[sums.fitted.argmax(axis=1)]
    if sums.rate is not None:
        columns["rate"] = sums.rate
    if sums.sites is not None:
        columns |= dict(zip(SITE_COLUMNS, sums.sites, strict=True))
    if residual_seed is not None:
        scores = special.ndtri(np.clip(sums.places, 1e-16, 1 - 1e-16, out=sums.places), out=sums.places)
        scores[~responses.observed] = np.nan
        columns["residual"] = scores
    return columns, float(sums.log_density.sum(where=reading.rows.has_evidence))


class _RowSums:
    """What `decode` sums over an average's models, a stretch of rows at a time to keep a chromosome in memory."""

    def __init__(self, reader: Reader, reading: Reading, seed: int | None, with_sites: bool, n_before: int) -> None:
        self._reader, self._reading, self._seed, self._n_before = reader, reading, seed, n_before
        n_rows, levels = len(reading.rows.opens), reader.response_levels
        self.fitted = np.zeros(n_rows if levels is None else (n_rows, len(levels)))
        self.rate = np.zeros(n_rows) if reader.components[0].family.support == "successes" else None
        self.sites = np.zeros((len(SITE_COLUMNS), n_rows)) if with_sites and reader.spec.trials else None
        self.places = np.zeros(n_rows)  # of each response in its one-step distribution
        self.log_density = np.full(n_rows, -np.inf)

    def add(self, index: int) -> Columns:
        """Returns the columns of the states for the best model."""
        component, opens = self._reader.components[index], self._reading.rows.opens
        filtering = self._reader.filter(self._reading, index)
        smoothed, generator = component.smooth(filtering, opens), None if self._seed is None else seeded(self._seed)
        if generator is not None:
            cast(np.random.PCG64, generator.bit_generator).advance(self._n_before)
        for start in range(0, len(opens), _STRETCH):
            report_progress(1 - (index + 1 - start / len(opens)) / len(self._reader.components))
            rows = slice(start, start + _STRETCH)
            law = filtering.law.of_rows(rows)
            hindsight = Mixture([Share(component.family, law, component.weight * smoothed[rows])])
            self.fitted[rows] += hindsight.mean if self.fitted.ndim == 1 else hindsight.level_probabilities()
            if self.rate is not None:
                self.rate[rows] += hindsight.rate()
            if self.sites is not None:
                reads = Responses._make(values[rows] for values in self._reading.rows.responses)
                own = site_rates(component.family, law, reads, smoothed[rows], filtering.log_densities[rows])
                self.sites[:, rows] += component.weight * own
            if generator is not None:
                weights = component.weight * np.exp(filtering.log_predicted[rows])
                ahead = Mixture([Share(component.family, law, weights)])
                self.places[rows] += _places(ahead, self._reading.rows.responses.values[rows], generator)
            evidence = math.log(component.weight) + filtering.log_evidence[rows]
            self.log_density[rows] = np.logaddexp(self.log_density[rows], evidence)
        if index > 0:
            return {}
        states = component.most_likely_path(filtering, opens)
        filtered = np.exp(filtering.log_filtered, out=filtering.log_filtered)
        return {"state": states} | by_state("smoothed", smoothed) | by_state("filtered", filtered)


def _places(predictive: Mixture, values: Floats, generator: np.random.Generator) -> Floats:
    """The cdf at each value; for a count or a hurdle's zero, a random point of its own step."""
    places = predictive.cdf(values)
    if not predictive.is_continuous:
        places -= generator.random(len(places)) * (places - predictive.cdf(values - 1))
    elif predictive.has_hurdle:
        places *= np.where(values == 0, generator.random(len(places)), 1.0)
    return places
