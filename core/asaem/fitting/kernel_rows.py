"""The training rows as the kernels take them. Where rows repeat, that is each kind of row once."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.families.base import Family
from asaem.fitting.prior import USUAL_MEMORY
from asaem.fitting.scaling import Scaling
from asaem.fitting.space import Space
from asaem.kernels.simd import LANES
from asaem.kernels.workspace import NO_REPEATS, OBSERVED, OPENS, TILE, Repeats, aligned_zeros, tiled
from asaem.parts import ALL_PARTS, DISPERSION, EMISSION, INITIAL, RESPONSE_PARTS, TRANSITION

LEAST_FOR_REPEATS = 4096  # rows
_LEAST_ROWS_OF_A_KIND = 3  # on average
_NONE = np.zeros((0, 1, TILE))


class KernelRows(NamedTuple):
    """`Observations` describes all but the last."""

    rows: Floats
    own_rows: Floats
    known: Floats
    steps: Floats
    repeats: Repeats
    designs: list[Floats]  # for each part


def kernel_rows(training: TrainingSet, space: Space, scalings: list[Scaling]) -> KernelRows:
    every = _every_row(training, space.forms[0].families, scalings)
    is_plain_chain = training.known is None and not space.chain.has_forbidden and space.state_counts[-1] <= LANES
    is_plain_chain = is_plain_chain and not training.spec.has_inner_states
    if not is_plain_chain or any(form.coupled for form in space.forms) or training.table.n_rows < LEAST_FOR_REPEATS:
        return every
    return _each_kind_once(every, space, training.table.n_rows) or every


def tiled_states(known: Ints) -> Floats:
    return tiled((known + 1).astype(float))


def _every_row(training: TrainingSet, families: list[Family], scalings: list[Scaling]) -> KernelRows:
    by_response = (
        one._replace(trials=family.kernel_trials(one.trials)).tiles(training.opens, one.offset + scaling.centre)
        for one, family, scaling in zip(training.responses, families, scalings, strict=True)
    )
    rows = next(by_response)
    own_rows = rows[None]
    if len(scalings) > 1:
        own_rows = aligned_zeros(len(scalings), *rows.shape)
        for place, own in enumerate(itertools.chain([rows], by_response)):
            own_rows[place] = own
        rows[:, OBSERVED] = own_rows[:, :, OBSERVED].max(axis=0)
    known = _NONE if training.known is None else tiled_states(training.known)
    steps = _NONE if training.steps is None else tiled(training.steps / (USUAL_MEMORY * training.usual_step))
    return KernelRows(rows, own_rows, known, steps, NO_REPEATS, list(map(training.design.of_part, ALL_PARTS)))


def _each_kind_once(every: KernelRows, space: Space, n_rows: int) -> KernelRows | None:
    """None if there are too many kinds for that to pay."""
    own, driving, allowed = every.designs[EMISSION], every.designs[TRANSITION], space.allowed
    of_responses = [rows[:, field] for rows in every.own_rows for field in range(OPENS)]
    of_responses += [own[:, column] for column in space.columns(allowed[EMISSION] | allowed[DISPERSION])[1:]]
    of_moves = [every.rows[:, OPENS], *([every.steps[:, 0]] if len(every.steps) else [])]
    of_moves += [driving[:, column] for column in space.columns(allowed[TRANSITION] | allowed[INITIAL])[1:]]
    if not (responses := _kinds(of_responses, n_rows)) or not (moves := _kinds(of_moves, n_rows)):
        return None
    n_tiles = -(-max(len(responses.examples), len(moves.examples)) // TILE)

    def picked(tiles: Floats, kinds: _Kinds) -> Floats:
        lines = np.zeros((tiles.shape[1], n_tiles * TILE))
        lines[:, : len(kinds.examples)] = tiles[kinds.examples // TILE, :, kinds.examples % TILE].T
        return tiled(*lines)

    rows, own_rows = picked(every.rows, responses), aligned_zeros(len(every.own_rows), n_tiles, *every.rows.shape[1:])
    rows[:, OPENS:] = picked(every.rows, moves)[:, OPENS:]
    own_rows[:] = [picked(one, responses) for one in every.own_rows]
    counts = np.bincount(responses.of_rows, minlength=n_tiles * TILE).reshape(n_tiles, TILE) * rows[:, OBSERVED]
    repeats = Repeats(np.column_stack((responses.of_rows, moves.of_rows)), counts)
    own, driving = picked(own, responses), picked(driving, moves)  # a first row drives with its own values
    designs = [own if part in RESPONSE_PARTS else driving for part in ALL_PARTS]
    steps = picked(every.steps, moves) if len(every.steps) else _NONE
    return KernelRows(rows, own_rows, _NONE, steps, repeats, designs)


class _Kinds(NamedTuple):
    of_rows: Ints
    examples: Ints  # a row of each


def _kinds(fields: list[Floats], n_rows: int) -> _Kinds | None:
    """The fields are (tiles, TILE). A look at a few tiles spares most data the sorting."""
    few = _hashes(field[:: len(field) * TILE // LEAST_FOR_REPEATS] for field in fields)
    if len(np.unique(few)) > 0.9 * len(few):
        return None
    distinct, of_rows = np.unique(_hashes(fields)[:n_rows], return_inverse=True)
    examples = np.empty(len(distinct), dtype=np.int64)
    examples[of_rows] = np.arange(n_rows)
    return _Kinds(of_rows, examples) if len(distinct) * _LEAST_ROWS_OF_A_KIND <= n_rows else None


def _hashes(fields: Iterable[Floats]) -> Ints:
    """64 bits for each row, mixed as in SplitMix64. Among a million kinds, two collide once in 30 million times."""
    mixed = np.zeros((), dtype=np.uint64)
    for field in fields:
        mixed = mixed + field.view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return mixed.ravel().view(np.int64)
