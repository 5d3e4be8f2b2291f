"""Between a cursor and what a component with inner states knows of a sequence."""

import numpy as np

from asaem.chain.inner_filter import InnerState
from asaem.hmm.component import Component
from asaem.hmm.group_effects import N_NODES
from asaem.hmm.inner_laws import InnerEnd
from asaem.prediction.cursor import LEAST_LOG, InnerMemory, damaged_cursor


def to_memory(end: InnerEnd) -> InnerMemory:
    log_weights, chances = end.state
    n_ages = int(np.flatnonzero(chances.any(axis=(0, 1))).max(initial=0)) + 1
    packed = chances[:, :, :n_ages].astype("<f8").tobytes()
    return InnerMemory.model_construct(
        log_weights=log_weights.clip(LEAST_LOG, 0.0).tolist(), chances=packed, errors=end.errors.tolist()
    )


def from_memory(memory: InnerMemory | None, component: Component, n_lags: int, group: str | None) -> InnerEnd:
    """Raises `InputError` unless it suits the component and the sequence's group."""
    n_states, order = component.n_states, component.autoregression.order
    is_new = component.effects and group not in component.effects[0].groups
    shape = N_NODES if is_new else 1, component.dynamics.n_histories(n_states)
    if (
        memory is None
        or len(memory.log_weights) != shape[0]
        or list(map(len, memory.errors)) != [n_states] * min(n_lags, order)
    ):
        raise damaged_cursor()
    n_ages, rest = divmod(len(memory.chances), 8 * shape[0] * shape[1])
    if rest or not 0 < n_ages <= component.chain.dwell.n_ages:
        raise damaged_cursor()
    chances = np.frombuffer(memory.chances, "<f8").reshape(*shape, n_ages)
    if not (0 <= chances.min() <= chances.max() < 2 and np.abs(chances.sum(axis=(1, 2)) - 1).max() < 1e-6):
        raise damaged_cursor()
    return InnerEnd(InnerState(np.array(memory.log_weights), chances), np.reshape(memory.errors, (-1, n_states)))
