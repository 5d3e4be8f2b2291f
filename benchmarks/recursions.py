"""What each special variant in the chain's kernels gains over the general one that could replace it."""

import timeit
from unittest import mock

import numba
import numpy as np

from asaem.fitting import kernel_rows
from asaem.kernels.chain import scaled
from asaem.kernels.chain.moves import Moves, move_matrices, set_tile_moves
from asaem.kernels.workspace import PITCH, TILE
from asaem.parts import TRANSITION
from benchmarks.bench import spread
from tests.support.fitting import fitter_for
from tests.support.simulated import true_spec, two_regimes

N_ROWS = 50_000


def ratios(general, special):
    general(), special()
    return [min(timeit.repeat(general, number=1)) / min(timeit.repeat(special, number=1)) for _ in range(7)]


def e_step(table, spec, **changes):
    fitter, starts = fitter_for(table, spec)
    structure = fitter.space.smallest(spec["states"])
    start, layout = starts.fresh(structure), fitter.layouts.of(structure)
    data = fitter._inputs.observations(structure)._replace(**changes)
    fitter._inputs.observations = lambda _: data
    return lambda: fitter.evaluate(structure, layout, layout.vector(start), start.initial)


def both_passes(forward, backward, n_inner):
    @numba.njit(error_model="numpy", _nrt=False)
    def tiles(moves, densities, filtered, carry, upcoming):
        for _ in range(N_ROWS // TILE):
            forward(moves, densities, filtered, upcoming)
            backward(moves, carry, filtered, upcoming)

    moves, filtered = np.full((n_inner**2, PITCH), 1 / n_inner), np.full((n_inner, PITCH), 1 / n_inner)
    return lambda: tiles(moves, np.ones((n_inner, PITCH)), filtered, filtered[:, 0].copy(), (moves, filtered, moves))


def move_makers(n_inner):
    logits, covariates = np.zeros((n_inner, n_inner, 2)), np.ones((N_ROWS, 2))
    table, spec, _ = two_regimes()
    fitter, _ = fitter_for(table, true_spec(spec, states=n_inner))
    part = fitter.layouts.of(fitter.space.smallest(n_inner)).parts[TRANSITION]
    part.coefficients[:] = 0.0

    @numba.njit(error_model="numpy", _nrt=False)
    def tiles(continues, part, allowed, initial, spare, moves):
        for _ in range(N_ROWS // TILE):
            set_tile_moves(continues, part, 0, allowed, initial, spare, moves)

    initial, out = np.full(n_inner, 1 / n_inner), np.empty((N_ROWS, n_inner, n_inner))
    work = np.ones((n_inner, n_inner)), initial, np.empty((4, PITCH)), np.empty((n_inner**2, PITCH))
    moves = Moves(logits, covariates, np.empty(0), initial)
    return lambda: move_matrices(moves, out), lambda: tiles(np.ones(TILE), part, *work)


def run(bench):
    def row(work, general, special):
        bench.row(work, f"{spread(ratios(general, special), 1)} times as fast")

    table, spec, _ = two_regimes(n_rows=N_ROWS)
    spec = true_spec(spec, states=3)
    row("An E-step with 3 states: scaled, against logarithms", e_step(table, spec, in_logs=True), e_step(table, spec))
    counts, spec, _ = two_regimes("beta_binomial", n_rows=N_ROWS)
    spec |= {"candidates": [], "states": 4}
    with mock.patch.object(kernel_rows, "LEAST_FOR_REPEATS", 10**9):
        row_by_row = e_step(counts, spec)
    row("An E-step of read counts with 4 states: by kinds of row, against every row", row_by_row, e_step(counts, spec))
    for n_inner in (2, 3):
        general = both_passes(scaled.filter_any, scaled.smooth_any, n_inner)
        special = both_passes(scaled.filter_tile_scaled, scaled.smooth_tile_scaled, n_inner)
        row(f"Both recursions with {n_inner} states: unrolled, against the loop for any number", general, special)
    row("The moves of 3 states: a tile at a time, against a row at a time", *move_makers(3))
