"""Give each row's state, in hindsight."""

import math
from functools import partial
from typing import cast

import numpy as np
from scipy import special

from asaem.answers.formats import TABLE_FORMATS, Format
from asaem.answers.options import Keyed, Seed
from asaem.answers.question import Piece, Question
from asaem.arrays import Floats
from asaem.families.mixture import Share, mixture_of
from asaem.families.summaries import Columns
from asaem.genomics.site_rates import SITE_COLUMNS, site_rates
from asaem.genomics.track import Track
from asaem.halting import report_progress
from asaem.hmm.component import Component, Filtering
from asaem.prediction.filtering import filter_rows, require_finite
from asaem.prediction.result_columns import by_response, by_state
from asaem.prediction.row_reader import Reading, RowReader
from asaem.tables import Table
from asaem.validation import Name

_STRETCH = 50_000
_STREAM = 1 << 80  # of random numbers, for each response


class DecodeOptions(Keyed):
    segments: bool = False
    """Answer with runs of one state, in place of rows."""
    value: Name | None = None
    """For bedGraph and bigWig: the column to draw. The default is `site_rate` for a model with `decay` or `max_gap`,
    and otherwise `rate`, or else `fitted`. Replicates' `site_rate` is their mean by reads."""
    seed: Seed = 0
    """For the residuals of counts, which are randomised."""


class Decode(Question[DecodeOptions]):
    """In hindsight: `state` (Viterbi), `smoothed_k`, `filtered_k`, `fitted` and `residual`; or segments."""

    options_type = DecodeOptions
    formats = *TABLE_FORMATS, Format.BED, Format.BEDGRAPH, Format.BIGWIG

    @property
    def n_passes(self) -> int:
        return int(self.form in TABLE_FORMATS and not self.options.segments)

    def n_cells(self) -> int:
        return self.n_passes * self.n_rows * (1 + 2 * self.model.n_states + 2 * len(self.reader.families))

    def answer(self, table: Table | None, first_row: int) -> Piece:
        assert table is not None
        with_residuals = partial(decoded, self.reader, table, self.options.seed, first_row)
        if self.n_passes:
            return with_residuals()
        piece = decoded(self.reader, table)
        track = Track(*self.reader.timed(table), self.model.document, piece.columns, lambda: with_residuals().columns)
        if self.form in TABLE_FORMATS:
            return piece._replace(columns=track.segments())
        lines = track.bed() if self.form == Format.BED else track.bed_graph(self.options.value)
        return piece._replace(columns=lines.to_dict())


def decoded(reader: RowReader, table: Table, residual_seed: int | None = None, n_before: int = 0) -> Piece:
    """With no seed there are no residuals, which cost the most where reads are deep."""
    for name in reader.response_sources:
        table.resolve(name)
    reading = reader.read(table)
    columns, log_likelihood = decode_columns(reader, reading, residual_seed, with_sites=True, n_before=n_before)
    return Piece(reading.in_given_order(columns), reading.notes, log_likelihood)


def decode_columns(
    reader: RowReader, reading: Reading, residual_seed: int | None, *, with_sites: bool = False, n_before: int = 0
) -> tuple[Columns, float]:
    """States are those of the best model. The other columns, and the log-likelihood, are the average's.

    With no seed there is no `residual`. Its random numbers go on from those of `n_before` earlier rows.
    """
    opens, n_components = reading.rows.opens, len(reader.components)
    places = range(len(reader.levels))
    sums = [_RowSums(reader, reading, place, residual_seed, with_sites, n_before) for place in places]
    log_density = np.full(len(opens), -np.inf)

    def add(index: int) -> Columns:
        """Returns the columns of the states for the best model."""
        component, filtering = reader.components[index], filter_rows(reader, reading, index)
        smoothed = filtering.states.smoothed_laws
        for start in range(0, len(opens), _STRETCH):  # a stretch at a time, to keep a chromosome in memory
            report_progress(1 - (index + 1 - start / len(opens)) / n_components)
            rows = slice(start, start + _STRETCH)
            for own in sums:
                own.add(component, filtering, smoothed[rows], rows)
            weighted = math.log(component.weight) + filtering.log_evidence[rows]
            log_density[rows] = np.logaddexp(log_density[rows], weighted)
        if index > 0:
            return {}
        states = filtering.states.most_likely_path()
        filtered = np.exp(filtering.states.log_filtered, out=filtering.states.log_filtered)
        return {"state": states} | by_state("smoothed", filtering.states.smoothed) | by_state("filtered", filtered)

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
        n_rows, self._support, self._expectations = len(reading.rows.opens), reader.families[place].support, Columns()
        self._sites = np.zeros((len(SITE_COLUMNS), n_rows)) if with_sites and reader.singles[place].trials else None
        self._places = np.zeros(n_rows)  # of each response in its one-step distribution

    def add(self, component: Component, filtering: Filtering, smoothed: Floats, rows: slice) -> None:
        margin, law = component.margins[self._place], filtering.laws[self._place].of_rows(rows)
        responses, weight = self._responses.pick(rows), component.weight
        hindsight = mixture_of([Share(margin.family, law, weight * smoothed)])
        for name, values in self._support.expectations(hindsight).items():
            if name not in self._expectations:
                self._expectations[name] = np.zeros((len(self._places), *values.shape[1:]))
            self._expectations[name][rows] += values
        if self._sites is not None:
            is_alone = len(component.margins) == 1
            log_densities = filtering.log_densities[rows] if is_alone else margin.log_densities(law, responses)
            self._sites[:, rows] += weight * site_rates(margin.family, law, responses, smoothed, log_densities)
        if self._seed is not None:
            generator = np.random.default_rng(self._seed)
            cast(np.random.PCG64, generator.bit_generator).advance(self._first_draw + rows.start)
            ahead = mixture_of([Share(margin.family, law, weight * np.exp(filtering.states.log_predicted_laws[rows]))])
            self._places[rows] += ahead.randomised_cdf(responses.values, generator)

    def columns(self) -> Columns:
        observed = self._responses.observed
        columns = self._support.fitted_columns(self._expectations, self._reader.levels[self._place])
        if self._place in self._reader.numeric:
            require_finite(self._reader, self._reading, np.where(observed, columns["fitted"], 0.0), self._place)
        if self._sites is not None:
            columns |= dict(zip(SITE_COLUMNS, self._sites, strict=True))
        if self._seed is not None:
            scores = special.ndtri(np.clip(self._places, 1e-16, 1 - 1e-16, out=self._places), out=self._places)
            scores[~observed] = np.nan
            columns["residual"] = scores
        return columns
