"""The two trees of a bigWig file: one finds a chromosome by its name, and the other finds blocks by their bases."""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import IO

Block = tuple[int, ...]  # the first chromosome and base, the last chromosome and base, and its offset and size

_CHROMOSOMES_MAGIC, _RANGES_MAGIC = 0x78CA8C91, 0x2468ACE0
_MOST_CHILDREN = 256
_NODE_HEADER = struct.Struct("<BBH")


def write_chromosome_index(file: IO[bytes], lengths: Mapping[str, int]) -> None:
    """The chromosomes are numbered in the order given."""
    entries = sorted((name.encode(), number, length) for number, (name, length) in enumerate(lengths.items()))
    width, n_children = max(len(name) for name, _, _ in entries), min(len(entries), _MOST_CHILDREN)
    file.write(struct.pack("<IIIIQQ", _CHROMOSOMES_MAGIC, n_children, width, 8, len(entries), 0))
    leaves = [struct.pack(f"<{width}sII", *entry) for entry in entries]
    _write_tree(file, leaves, n_children, lambda first, _: first[:width])


def write_range_index(file: IO[bytes], blocks: Sequence[Block], n_in_a_block: int) -> None:
    """The blocks must be in order, and must not overlap."""
    ends = *blocks[0][:2], *blocks[-1][2:4]
    file.write(
        struct.pack("<IIQ4IQII", _RANGES_MAGIC, _MOST_CHILDREN, len(blocks), *ends, file.tell(), n_in_a_block, 0)
    )
    leaves = [struct.pack("<4IQQ", *block) for block in blocks]
    _write_tree(file, leaves, _MOST_CHILDREN, lambda first, last: first[:8] + last[8:16])


def _write_tree(file: IO[bytes], leaves: list[bytes], n_children: int, key_of: Callable[[bytes, bytes], bytes]) -> None:
    """Writes the levels from the root down, with every node padded to full size.

    An entry for a node is its key, which follows from its first and last entries, and then its offset.
    """
    levels = [leaves]
    while len(levels[0]) > n_children:
        levels.insert(0, [key_of(node[0], node[-1]) for node in _nodes(levels[0], n_children)])
    node_bytes = [_NODE_HEADER.size + n_children * (len(level[0]) + 8 * (level is not leaves)) for level in levels]
    for depth, level in enumerate(levels):
        if not (is_leaf := level is leaves):
            below = file.tell() + -(-len(level) // n_children) * node_bytes[depth]
            level = [key + struct.pack("<Q", below + place * node_bytes[depth + 1]) for place, key in enumerate(level)]
        for node in _nodes(level, n_children):
            file.write((_NODE_HEADER.pack(is_leaf, 0, len(node)) + b"".join(node)).ljust(node_bytes[depth], b"\0"))


def _nodes(entries: list[bytes], n_children: int) -> list[list[bytes]]:
    return [entries[start : start + n_children] for start in range(0, len(entries), n_children)]
