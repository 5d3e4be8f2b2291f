"""Draw paths of states and responses."""

from typing import Annotated

import numpy as np
from pydantic import Field

from asaem.answers.options import Future
from asaem.answers.question import Piece, Question
from asaem.prediction.future_rows import read_future
from asaem.prediction.result_columns import by_response
from asaem.prediction.simulation import simulate_paths
from asaem.tables import Table


class SimulateOptions(Future):
    paths: Annotated[int, Field(ge=1)] = 1
    """How many to draw."""


class Simulate(Question[SimulateOptions]):
    """Seeded paths, one after another: `path`, `step`, `state` and `response`."""

    options_type = SimulateOptions
    example = {"data": {"columns": {"x": [0.3, -1.2, 0.8]}}}

    @property
    def n_passes(self) -> int:
        return self.options.paths

    def n_cells(self) -> int:
        return self.n_rows * self.options.paths * (3 + len(self.reader.families))

    def cost(self) -> float:
        return super().cost() + self._cost_of_paths(self.options.paths)

    def split(self) -> list[range]:
        return [range(self.n_rows)]

    def answer(self, table: Table | None, first_row: int) -> Piece:
        reader, options = self.reader, self.options
        reading = read_future(reader, table, options.horizon, self.model.starting_state(options.cursor, options.start))
        drawn, n_rows = simulate_paths(reader, reading, options.paths, options.seed), len(reading.rows.opens)
        responses = [
            {"response": family.support.as_given(reading.arrangement.restore(own).T.ravel(), levels)}
            for family, own, levels in zip(reader.families, drawn.responses, reader.levels, strict=True)
        ]
        columns = {
            "path": np.repeat(np.arange(options.paths), n_rows),
            "step": np.tile(np.arange(n_rows), options.paths),
            "state": reading.arrangement.restore(drawn.states).T.ravel(),
            **by_response(reader.spec, responses),
        }
        if len(reader.components) > 1:
            columns["component"] = np.repeat(drawn.components, n_rows)
        notes = reading.notes
        if any(one.n_states != self.model.n_states for one in reader.components):
            notes.append("The averaged models differ in their number of states, so read `state` with `component`.")
        return Piece(columns, notes)
