"""Exponentially weighted means."""

from asaem.arrays import Bools, Floats
from asaem.kernels.compiler import kernel


@kernel
def weighted_means(values: Floats, opens: Bools, decay: float, states: Floats, out: Floats) -> None:
    """`states` holds each sequence's mean and total weight, and is moved on. A missing value changes neither."""
    sequence = -1
    for row in range(len(values)):
        sequence += opens[row]
        state, value = states[sequence], values[row]
        if value == value:
            weight = decay * state[1] + 1.0
            state[0] = state[0] + (value - state[0]) / weight if state[1] > 0.0 else value
            state[1] = weight
        out[row] = state[0]
