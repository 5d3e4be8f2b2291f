"""Names each joined file, and works out the options that it is read with."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from asaem.errors import InputError, field_error
from asaem.genomics.files.site_options import GenomicsOptions
from asaem.validation import listed

MOST_SAMPLES = 100
_LONGEST_NAME = 200
# Only known ones go before the last, since WT.rep1.cov.gz and WT.rep2.cov.gz must stay apart.
_EXTENSIONS = re.compile(
    r"(?:\.(?:deduplicated|bismark|zero|c[px]g?_report|merged_cpg_evidence|cov|bed|bedgraph|bedmethyl|methylkit|cgmap"
    r"|allc|meth|x?counts|sym|txt|[ct]sv|jsonl?|parquet|arrow|feather|xlsx?|tar))*(?:\.(?:[a-z]+|bz2))?$",
    re.IGNORECASE,
)
_OF_ONE_FILE = ("format", "zero_based", "mod_code", "encoding", "separator", "decimal", "skip_rows", "header", "sheet")


class SampleFile(NamedTuple):
    name: str
    title: str  # in messages
    options: GenomicsOptions


def samples_of(file_names: Sequence[str], options: GenomicsOptions) -> list[SampleFile]:
    if not 0 < len(file_names) <= MOST_SAMPLES:
        raise InputError(f"Give from 1 to {MOST_SAMPLES} files, not {len(file_names)}.")
    for option in ("keep_order", "pivot", "values"):
        if getattr(options, option):
            raise field_error(option, "joined files have a row for each site, in genome order.")
    file_names = ["".join(one if one.isprintable() else "_" for one in name[-500:]) for name in file_names]
    names = _given(options.samples, len(file_names)) if options.samples else _from_files(file_names)
    own = _own_options(options.per_sample, names)
    # The join puts the rows in order itself.
    shared = options.model_dump(include=set(GenomicsOptions.model_fields)) | {"keep_order": True}
    titles = {name: file for name, file in zip(names, file_names, strict=True) if file_names.count(file) == 1}
    return [SampleFile(name, titles.get(name) or name, GenomicsOptions.parse(shared | own[name])) for name in names]


def _given(lists: list[str], n_files: int) -> list[str]:
    names = [name.strip() for names in lists for name in names.split(",")]
    if len(names) != n_files:
        raise field_error("samples", f"there are {len(names)} name(s) for {n_files} file(s).")
    if not all(0 < len(name) <= _LONGEST_NAME and name.isprintable() for name in names):
        raise field_error("samples", f"a name has from 1 to {_LONGEST_NAME} printable characters.")
    if twins := _twins(names):
        raise field_error("samples", f"{names[twins[1]]!r} comes twice. Each file needs its own name.")
    return names


def _from_files(file_names: list[str]) -> list[str]:
    stems = (_EXTENSIONS.sub("", re.split(r"[/\\]", name)[-1], count=1) for name in file_names)
    names = [stem.replace(",", "_")[:_LONGEST_NAME].strip() for stem in stems]
    fix = "Name the samples in `samples`, in the files' order."
    if not all(names):
        raise InputError(f"File {names.index('') + 1} has no name to give its columns. {fix}", field="samples")
    if twins := _twins(names):
        first, second = (file_names[index] for index in twins)
        cause = f"{first!r} and {second!r} would both be the sample {names[twins[0]]!r}."
        if first == second:
            cause = f"The name {first!r} comes twice. Are they different files?"
        raise InputError(f"{cause} {fix}", field="samples")
    return names


def _twins(names: list[str]) -> tuple[int, int] | None:
    """A job finds a column in any letter case."""
    folded = [name.casefold() for name in names]
    return next(((folded.index(name), at) for at, name in enumerate(folded) if folded.index(name) < at), None)


def _own_options(settings: list[str], names: list[str]) -> dict[str, dict[str, str]]:
    own: dict[str, dict[str, str]] = {name: {} for name in names}
    for setting in settings:
        if not (parts := re.fullmatch(r"(.+?):(\w+)=(.+)", setting)):
            example = f"{names[-1]}:zero_based=false"
            raise field_error("per_sample", f"give SAMPLE:OPTION=VALUE, such as {example}; not {setting!r}.")
        sample, option, value = parts.groups()
        if sample not in own:
            raise field_error("per_sample", f"there is no sample {sample!r}, only {listed(names)}.")
        if option not in _OF_ONE_FILE:
            message = f"{option!r} cannot differ between the files. These can: {listed(_OF_ONE_FILE)}."
            raise field_error("per_sample", message)
        own[sample][option] = value
    return own
