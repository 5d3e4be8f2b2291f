"""The columns of `decode`, in modelling order."""

import math
from typing import cast

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.mixture import Mixture, Share
from asaem.genomics.site_rates import SITE_COLUMNS, site_rates
from asaem.halting import report_progress
from asaem.hmm.component import Component, Filtering
from asaem.prediction.filtering import filter_rows, require_finite
from asaem.prediction.result_columns import Columns, by_response, by_state
from asaem.prediction.row_reader import Reading, RowReader
from asaem.prediction.simulation import seeded

_STRETCH = 50_000
_STREAM = 1 << 80  # of random numbers, for each response


def decode_columns(
    reader: RowReader, reading: Reading, residual_seed: int | None, *, with_sites: bool = False, n_before: int = 0
) -> tuple[Columns, float]:
    """States are those of the best model. The other columns, and the log-likelihood, are the average's.

    With no seed there is no `residual`. Its random numbers go on from those of `n_before` earlier rows.
    """
    opens, n_components = reading.rows.opens, len(reader.components)
    sums = [
        _RowSums(reader, reading, place, residual_seed, with_sites, n_before) for place in range(len(reader.levels))
    ]
    log_density = np.full(len(opens), -np.inf)

    def add(index: int) -> Columns:
        """Returns the columns of the states for the best model."""
        component, filtering = reader.components[index], filter_rows(reader, reading, index)
        smoothed = component.smooth(filtering, opens)
        for start in range(0, len(opens), _STRETCH):  # a stretch at a time, to keep a chromosome in memory
            report_progress(1 - (index + 1 - start / len(opens)) / n_components)
            rows = slice(start, start + _STRETCH)
            for own in sums:
                own.add(component, filtering, smoothed[rows], rows)
            log_density[rows] = np.logaddexp(
                log_density[rows], math.log(component.weight) + filtering.log_evidence[rows]
            )
        if index > 0:
            return {}
        states = component.most_likely_path(filtering, opens)
        filtered = np.exp(filtering.log_filtered, out=filtering.log_filtered)
        return {"state": states} | by_state("smoothed", smoothed) | by_state("filtered", filtered)

    # The best comes last, so that only one model's probabilities are held at a time.
    for index in range(n_components - 1, 0, -1):
        add(index)
    columns = add(0) | by_response(reader.spec, [own.columns() for own in sums])
    return columns, float(log_density.sum(where=reading.rows.has_evidence))


class _RowSums:
    """What `decode` sums over an average's models, for one response."""

    def __init__(
        self, reader: RowReader, reading: Reading, place: int, seed: int | None, with_sites: bool, n_before: int
    ) -> None:
        self._reader, self._reading, self._place, self._seed = reader, reading, place, seed
        self._first_draw, self._responses = place * _STREAM + n_before, reading.rows.responses[place]
        n_rows, self._levels = len(reading.rows.opens), reader.levels[place]
        self._fitted = np.zeros(n_rows if self._levels is None else (n_rows, len(self._levels)))
        self._rate = np.zeros(n_rows) if reader.families[place].support == "successes" else None
        self._sites = np.zeros((len(SITE_COLUMNS), n_rows)) if with_sites and reader.singles[place].trials else None
        self._places = np.zeros(n_rows)  # of each response in its one-step distribution

    def add(self, component: Component, filtering: Filtering, smoothed: Floats, rows: slice) -> None:
        margin, law = component.margins[self._place], filtering.laws[self._place].of_rows(rows)
        responses, hindsight = (
            self._responses.pick(rows),
            Mixture([Share(margin.family, law, component.weight * smoothed)]),
        )
        self._fitted[rows] += hindsight.mean if self._levels is None else hindsight.level_probabilities()
        if self._rate is not None:
            self._rate[rows] += hindsight.rate()
        if self._sites is not None:
            is_alone = len(component.margins) == 1
            log_densities = filtering.log_densities[rows] if is_alone else margin.log_densities(law, responses)
            self._sites[:, rows] += component.weight * site_rates(
                margin.family, law, responses, smoothed, log_densities
            )
        if self._seed is not None:
            generator = seeded(self._seed)
            cast(np.random.PCG64, generator.bit_generator).advance(self._first_draw + rows.start)
            ahead = Mixture([Share(margin.family, law, component.weight * np.exp(filtering.log_predicted[rows]))])
            self._places[rows] += _places(ahead, responses.values, generator)

    def columns(self) -> Columns:
        observed, columns = self._responses.observed, Columns()
        if self._levels is None:
            require_finite(self._reader, self._reading, np.where(observed, self._fitted, 0.0), self._place)
            columns["fitted"] = self._fitted
        else:
            columns["fitted"] = np.array(self._levels)[self._fitted.argmax(axis=1)]
        if self._rate is not None:
            columns["rate"] = self._rate
        if self._sites is not None:
            columns |= dict(zip(SITE_COLUMNS, self._sites, strict=True))
        if self._seed is not None:
            scores = special.ndtri(np.clip(self._places, 1e-16, 1 - 1e-16, out=self._places), out=self._places)
            scores[~observed] = np.nan
            columns["residual"] = scores
        return columns


def _places(predictive: Mixture, values: Floats, generator: np.random.Generator) -> Floats:
    """The cdf at each value; for a count or a hurdle's zero, a random point of its own step."""
    places = predictive.cdf(values)
    if not predictive.is_continuous:
        places -= generator.random(len(places)) * (places - predictive.cdf(values - 1))
    elif predictive.has_hurdle:
        places *= np.where(values == 0, generator.random(len(places)), 1.0)
    return places
