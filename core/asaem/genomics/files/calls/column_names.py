"""Judges what the names in a header say about the columns under them."""

import re

from asaem.genomics.files.calls.fields import CallFormat

CHROM_NAME = r"chr|chrm|chrom|chromosome|seqnames?"
_CHROM_WORDS = re.compile(r"(?:.*[_. ])?(?:chr|chrm|chro|chrom|chromosome|seqnames?|seqid|contig|scaffold)(?:[_. ].*)?")
_NAMELESS = re.compile(r"(?:v|x|col|column)?_?\d+")
_SPELT_CHROMOSOME = r"(?:chr|scaffold|contig|ctg|super)\S*|[a-z]{2,4}_?\d{6,}\.\d+"
_CHROMOSOME = _SPELT_CHROMOSOME + r"|(?:lg)?\d{1,2}[a-dlr]?|[xyzw]|mt?|pt|[ivx]+|lambda|puc19"
# The first that fits is a name's meaning.
_MEANINGS = {
    "variants or exons": r"(?:^|[^a-z])(?:[vm]?af|alt|allele)(?:$|[^a-z])|^block",
    "share": r"perc|pct|%|ratio|frac|freq|level|beta|prop|rate",
    "unmethylated": r"(?:un|non|not).?(?:me|mod)|canon|^(?:u|uc|t|numts|t_count|count_u)$",
    "total": r"^(?!.*(?:meth|mod)).*(?:total|cov|depth)|^(?:n|reads|n_?reads|ct_count)$",
    "methylated": r"methylated|modified|^(?:n_?|num_?|count_?)?(?:m|mc|x|cs|meth|mod)(?:_?(?:count|reads)s?)?$",
}


def are_chromosomes(names: list[str]) -> bool:
    return re.fullmatch(_CHROMOSOME, names[0].lower()) is not None


def is_header(cells: list[str]) -> bool:
    """It has no numbers, or only those that pandas gives to columns with no names."""
    named = [cell for cell in cells if cell]
    has_numbers = any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in named)
    return not has_numbers or named == [str(index) for index in range(len(named))]


def names_in_remark(line: str) -> list[str]:
    """Returns the column names in a comment line, or none if it is prose."""
    names = line.lstrip("# ").split()
    return names if line.startswith("#") and names and _CHROM_WORDS.fullmatch(names[0].lower()) else []


def places_by_name(known: CallFormat, names: list[str]) -> list[int] | None:
    """Where each of the format's fields is, if the header names each once."""
    found = [[at for at, name in enumerate(names) if re.fullmatch(pattern, name.lower())] for pattern in known.names]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def is_genomic(name: str | None, values: list[str]) -> bool:
    """Whether this is a column of chromosomes. Under a name such as id, 1 and 2 are not."""
    if name is None or _NAMELESS.fullmatch(name.lower()):
        return are_chromosomes(values)
    return bool(_CHROM_WORDS.fullmatch(name.lower()) or re.fullmatch(r"chr(?:\d\w*|[xym])", values[0].lower()))


def contradiction(known: CallFormat, names: list[str]) -> str | None:
    """The first name that says a field holds something other than it does in this format."""
    for index, role in known.roles.items():
        name = names[index] if index < len(names) else ""
        meaning = next((meaning for meaning, words in _MEANINGS.items() if re.search(words, name.lower())), role)
        if meaning != role and (meaning, role) != ("methylated", "share"):  # a level is often named just meth
            return name
    return None


def is_standard(known: CallFormat, names: list[str]) -> bool:
    """A table that already has the standard columns needs no reading as calls."""
    counts = {names[index] for index, role in known.roles.items() if index < len(names) and names[index] == role}
    return {"chrom", "pos"} <= set(names) and {"methylated", "total"} <= counts
