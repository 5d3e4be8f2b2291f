"""Shares out the numbers of states and the families that threads start from, so that few threads leave none out."""

from typing import NamedTuple


class Homes(NamedTuple):
    starts: list[tuple[int, int]]  # the number of states and the family, for each of a thread's first epochs
    least_epochs: int  # with fewer, some would be left to no thread


def homes_of(index: int, n_threads: int, state_counts: list[int], n_families: int) -> Homes:
    """A thread has every number of states in one family, and then in its share of those that no thread begins with."""
    turn, first = divmod(index, len(state_counts))
    begun = [thread // len(state_counts) % n_families for thread in range(n_threads)]
    own, others = turn % n_families, range(max(begun) + 1, n_families)[index::n_threads]
    starts = [(count, family) for family in (own, *others) for count in state_counts[first:] + state_counts[:first]]
    return Homes(starts, len(starts) if others else len(starts) - begun.count(own) + 1)
