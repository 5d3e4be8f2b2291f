"""Compares, sorts and unifies the names of chromosomes."""

import re
from collections import Counter

_DIGITS = re.compile(r"\d+")
_USUAL = re.compile(r"(chr)?(\d+|[xyzw])", re.IGNORECASE)


def plain_name(chrom: str | None) -> str | None:
    """chr1, Chr1 and 1 are the same, as are M and MT."""
    name = chrom and chrom.lower().removeprefix("chr")
    return "m" if name == "mt" else name


def natural_key(name: str) -> str:
    """chr2 comes before chr10, and numbered chromosomes before lettered ones."""
    return _DIGITS.sub(lambda digits: f"\0{len(digits[0]):08}{digits[0]}", name)


def joined_names(files: list[list[str]]) -> tuple[list[str], dict[str, str]]:
    """Returns the joined chromosomes in genome order, and the one that each name in the files stands for.

    The first file to have a chromosome spells it, though with the first file's prefix, so that chr1 is not beside 2.
    """
    names = list(dict.fromkeys(name for own in files for name in own))
    plain = {name: plain_name(name) for name in names}
    # A file that has both chr1 and 1, as of two species, means two chromosomes.
    distinct = {key for own in files for key, count in Counter(map(plain.get, own)).items() if count > 1}
    prefix = next((found[1] or "" for found in map(_USUAL.fullmatch, files[0]) if found), None)
    spelled = {plain[name]: name for name in files[0]}
    for name in names:
        usual = None if prefix is None else _USUAL.fullmatch(name)
        spelled.setdefault(plain[name], f"{prefix}{usual[2]}" if usual else name)
    meanings = {name: name if plain[name] in distinct else spelled[plain[name]] for name in names}
    return sorted(dict.fromkeys(meanings.values()), key=natural_key), meanings
