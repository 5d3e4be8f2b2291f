"""Find stretches of low or high methylation."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import polars as pl

from asaem.answers.formats import TABLE_FORMATS, Format, Reply
from asaem.answers.options import Options
from asaem.answers.question import FramesOf, Piece, Question, merged_fields
from asaem.genomics.region_calling import RegionRules, find_regions, regions_bed
from asaem.genomics.site_summaries import chosen_context, require_reads, site_summaries
from asaem.prediction.fitted_model import FittedModel
from asaem.questions.decode import decoded
from asaem.tables import Table

_BED_COLUMNS = 6


class RegionsOptions(RegionRules, Options):
    browser: bool = False
    """As BED, give only its six standard columns. A genome browser takes any further ones for drawing instructions."""


class Regions(Question[RegionsOptions]):
    """Stretches of low or high rates: `chrom`, `start`, `end`, `n_sites`, `mean_rate`, `score`, `q_value`."""

    options_type = RegionsOptions
    formats = *TABLE_FORMATS, Format.BED
    example = {"dataset_id": "ds_0", "kind": "low"}
    n_passes, needs_merging = 0, True

    def __init__(
        self, model: FittedModel, table: Table | None, options: RegionsOptions, form: Format = Format.JSON
    ) -> None:
        super().__init__(model, table, options, form)
        require_reads(model.spec)

    def n_cells(self) -> int:
        return 0

    def answer(self, table: Table | None, first_row: int) -> Piece:
        """The portion's sites, since a region is judged against all of them."""
        assert table is not None
        piece = decoded(self.reader, table)
        return Piece(site_summaries(table, self.model.spec, piece.columns, self._context[0]).to_dict(), piece.notes)

    def merge(self, spans: Sequence[range], fields: Sequence[dict[str, Any]], n_cells: int, frames: FramesOf) -> Reply:
        sites = [partial(lambda index: pl.concat(frames(index)), index) for index in range(len(spans))]
        (regions, notes), merged = find_regions(sites, self.model.spec, self.options), merged_fields(spans, fields)
        merged["notes"] = [*merged["notes"], *self._context[1], *notes]
        if self.form == Format.BED:
            regions = regions_bed(regions, self.options.kind)[:, : _BED_COLUMNS if self.options.browser else None]
        return Reply.of(regions, merged)

    @cached_property
    def _context(self) -> tuple[str | None, list[str]]:
        assert self.table is not None
        return chosen_context(self.table, self.options.context)
