"""A chain's stationary distribution, by the elimination of Grassmann, Taksar and Heyman.

It never subtracts, so it stays exact however rare a move is. The chain must be irreducible.
"""

from asaem.arrays import Floats
from asaem.kernels.compiler import kernel, subroutine


@kernel
def long_run_shares(moves: Floats, shares: Floats) -> None:
    """For `moves` of (rows, from, to), which are overwritten."""
    for row in range(len(moves)):
        eliminate(moves[row], shares[row])


@subroutine
def eliminate(moves: Floats, shares: Floats) -> None:
    """Fold each state, last first, into those before it. The diagonal is left with the chances of leaving."""
    n_states = len(shares)
    for last in range(n_states - 1, 0, -1):
        leaving = 1e-300
        for target in range(last):
            leaving += moves[last, target]
        moves[last, last] = leaving
        for source in range(last):
            for target in range(last):
                moves[source, target] += moves[source, last] * (moves[last, target] / leaving)
    shares[0] = 1.0
    for state in range(1, n_states):
        inflow = 0.0
        for source in range(state):
            inflow += shares[source] * moves[source, state]
        mass = moves[state, state] + inflow
        for source in range(state):
            shares[source] *= moves[state, state] / mass
        shares[state] = inflow / mass


@subroutine
def solve_potentials(eliminated: Floats, values: Floats) -> None:
    """Turn r, whose long-run mean is zero, into a u with (I - P) u = r."""
    for last in range(len(values) - 1, 0, -1):
        for source in range(last):
            values[source] += eliminated[source, last] * (values[last] / eliminated[last, last])
    values[0] = 0.0
    for state in range(1, len(values)):
        for target in range(state):
            values[state] += eliminated[state, target] * values[target]
        values[state] /= eliminated[state, state]
