"""Joins the samples. Files are read one by one and kept on disk, so memory does not grow with their number."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from asaem.errors import InputError, field_error
from asaem.genomics.files.chromosomes import joined_names
from asaem.genomics.files.joining.agreement import Agreement, WindowSites
from asaem.genomics.files.joining.integer_columns import EMPTY, NOT_GIVEN, IntegerColumns, LabelCodes
from asaem.genomics.files.joining.sample_calls import CG, COUNTS, LABELS, SampleCalls
from asaem.genomics.files.joining.samples import SampleFile
from asaem.genomics.files.joining.windows import Window, windows
from asaem.genomics.files.site_options import NO_STRANDS, GenomicsOptions, IntervalLoader, with_site_options
from asaem.reading.limits import Limits
from asaem.reading.sheet import Sheet
from asaem.tables.file_rows import FileRows
from asaem.validation import listed

_MOST_KEYS = 2**62


class Join:
    """`add` each file, and then ask for the `sheet`."""

    def __init__(self, options: GenomicsOptions, limits: Limits, scratch: Path) -> None:
        self._options, self._limits, self._scratch = options, limits, scratch
        self._codes = {"chrom": LabelCodes(), "strand": LabelCodes("-", "+"), "context": LabelCodes("CG")}
        self._files: list[SampleCalls] = []
        self._notes: list[str] = []
        self._joined = IntegerColumns(scratch)
        self._n_cells = self._n_sites = self._n_in_all = self._n_without_context = 0

    def add(self, sample: SampleFile, read: Callable[[Path], Sheet]) -> None:
        """`read` is given a folder, which lasts until its sheet has been copied."""
        try:
            with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                sheet = read(Path(folder))
                self._n_cells += sheet.n_rows * len(sheet.columns)
                self._limits.require("max_cells", self._n_cells, "cells in the files together")
                calls = SampleCalls(sample, sheet, self._codes, self._scratch)
                del sheet  # before the strands are merged
            if self._options.merge_strands and "strand" in calls.labels:
                calls.merge_strands()
            elif self._options.merge_strands:
                calls.notes.append("It gives no strands, so it was taken to have them merged already.")
        except InputError as error:
            is_shared = error.field in ("format", "zero_based") and getattr(self._options, error.field) is not None
            hint = f" For one file alone, set `per_sample=SAMPLE:{error.field}=...`." * is_shared
            message = f"{sample.title!r}: {error}{hint}"
            raise type(error)(message, field=error.field, column=error.column, row=error.row) from None
        self._files.append(calls)

    def sheet(self, load: IntervalLoader) -> Sheet:
        labels = [name for name in LABELS if any(name in one.labels for one in self._files)]
        if self._options.merge_strands and "strand" not in labels:
            raise field_error("merge_strands", f"it needs the column 'strand', which the files lack.{NO_STRANDS}")
        chroms, starts, stride = self._lay_out_chromosomes()
        self._walk(starts, stride, 2 + len(labels) + len(COUNTS) * len(self._files))
        columns = {"chrom": self._joined.text("chrom", [*chroms]), "pos": self._joined.numbers("pos")}
        columns |= {name: self._joined.numbers(name) for one in self._files for name in _count_names(one)}
        columns |= {name: self._joined.text(name, self._labels(name)) for name in labels}
        sheet = Sheet(self._joined.n_rows, columns, [self._summary(), *self._notes_of_files(), *self._notes])
        sheet.file_rows = FileRows.unknown()
        if self._options.min_coverage:
            self._report_coverage(sheet)
        rest = self._options.model_copy(update={"merge_strands": False, "min_coverage": 0})
        return with_site_options(sheet, rest, load, self._limits)

    def _lay_out_chromosomes(self) -> tuple[list[str], np.ndarray, int]:
        """Lays the chromosomes end to end. Returns their names, the start of each by its code, and their spacing."""
        labels = self._codes["chrom"].labels
        own = [[str(labels[code]) for code in calls.chroms] for calls in self._files]
        chroms, meanings = joined_names(own)
        if respelled := [(name, joined) for name, joined in meanings.items() if name != joined]:
            example = " to ".join(map(repr, respelled[0]))
            self._notes.append(f"{len(respelled):,} chromosome name(s) were respelled to match, as {example}.")
        self._compare_chromosomes([dict.fromkeys(meanings[name] for name in names) for names in own], own)
        stride = max(calls.last_pos for calls in self._files) + 2  # so that no site is next to another chromosome's
        if len(chroms) * stride > _MOST_KEYS:
            raise InputError(f"{len(chroms):,} chromosomes with positions up to {stride - 2:,} are too many to join.")
        places = {name: index * stride for index, name in enumerate(chroms)}
        return chroms, np.array([0 if name is None else places[meanings[name]] for name in labels], np.int64), stride

    def _compare_chromosomes(self, joined: list[dict[str, None]], as_written: list[list[str]]) -> None:
        largest = self._largest()
        for file, chroms in enumerate(joined):
            ours, theirs = self._files[file].sample.title, self._files[largest].sample.title
            extra = [name for name in chroms if name not in joined[largest]]
            lacking = [name for name in joined[largest] if name not in chroms]
            if len(extra) == len(chroms):
                self._refuse(
                    f"{ours!r} is on the chromosomes {listed(as_written[file], 3)}, and {theirs!r} on "
                    f"{listed(as_written[largest], 3)}. Joined files are samples of the same sites: spell their "
                    "chromosomes alike, or put the parts of one sample in one file."
                )
            elif extra and lacking:
                self._notes.append(
                    f"{ours!r} has sites on {listed(extra, 3)} and {theirs!r} on {listed(lacking, 3)}, which the other "
                    "lacks. If those are the same chromosomes, spell them alike."
                )

    def _largest(self) -> int:
        """Each file is compared with this one, which has the best chance of covering it."""
        return int(np.argmax([calls.columns.n_rows for calls in self._files]))

    def _walk(self, starts: np.ndarray, stride: int, n_columns: int) -> None:
        largest = self._largest()
        samples = [calls.sample for calls in self._files]
        agreements = {file: Agreement(samples[largest], one) for file, one in enumerate(samples) if file != largest}
        for window in windows(self._files, starts):
            self._n_sites += len(window.site_keys)
            self._limits.require_shape(self._n_sites, n_columns)
            reference = WindowSites.of(window, largest)
            for file, agreement in agreements.items():
                agreement.add(reference, WindowSites.of(window, file))
            self._tally(window)
            self._write(window, stride)
        firsts: dict[bytes, SampleFile] = {}
        for sample, calls in zip(samples, self._files, strict=True):
            if (first := firsts.setdefault(calls.fingerprint, sample)) is not sample:
                self._refuse(f"{first.title!r} and {sample.title!r} hold the very same calls. Leave one out.")
            if n_repeats := calls.columns.n_rows - calls.tally["sites"]:
                calls.notes.append(f"{n_repeats:,} row(s) repeat a site, and their reads were added to it.")
            calls.columns.discard()
        for agreement in agreements.values():
            if fault := agreement.fault():
                self._refuse(fault)
            else:
                self._notes += agreement.notes()

    def _refuse(self, cause: str) -> None:
        if not self._options.force_join:
            raise InputError(f"{cause} `force_join=true` joins them as they are.")
        self._notes.append(f"Joined only because of `force_join`: {cause}")

    def _tally(self, window: Window) -> None:
        in_all, contexts = np.ones(len(window.site_keys), dtype=bool), window.site_labels.get("context")
        for file, calls in enumerate(self._files):
            in_all &= (has := window.has_sites(file))
            calls.tally["sites"] += int(has.sum())
            if contexts is not None and "context" not in calls.labels:
                calls.tally["CG"] += int((contexts[has] == CG).sum())
                calls.tally["in a context"] += int((contexts[has] > EMPTY).sum())
        self._n_in_all += int(in_all.sum())
        self._n_without_context += 0 if contexts is None else int((contexts == NOT_GIVEN).sum())

    def _write(self, window: Window, stride: int) -> None:
        least, files = self._options.min_coverage, range(len(self._files))
        kept: slice | np.ndarray = slice(None)
        if least:
            kept = np.zeros(len(window.site_keys), dtype=bool)
            for file in files:
                kept |= window.counts(file, "total") >= least
        ranks, positions = np.divmod(window.site_keys[kept], stride)
        self._joined.write("chrom", ranks.astype(np.uint32))
        self._joined.write("pos", positions)
        for name, codes in window.site_labels.items():
            self._joined.write(name, codes[kept])
        for file in files:
            counts = [window.counts(file, name)[kept] for name in COUNTS]
            is_covered = counts[-1] >= least
            self._files[file].tally["covered"] += int(is_covered.sum())
            for name, values in zip(_count_names(self._files[file]), counts, strict=True):
                self._joined.write(name, values * is_covered)

    def _labels(self, name: str) -> list[str | None]:
        labels = self._codes[name].labels
        if name != "context" or not self._n_without_context:
            return labels
        without = [calls.tally for calls in self._files if name not in calls.labels]
        sites = f"{self._n_without_context:,} site(s) are only in files that give no contexts"
        if all(2 * tally["CG"] > tally["sites"] and tally["CG"] > 0.95 * tally["in a context"] for tally in without):
            labels[NOT_GIVEN] = "CG"
            self._notes.append(f"{sites}. They were taken for CG, as those files' other sites are.")
        else:
            self._notes.append(f"{sites}. Their `context` is empty, and `contexts` leaves them out.")
        return labels

    def _summary(self) -> str:
        names = listed(calls.sample.name for calls in self._files)
        return (
            f"Joined by site, the samples {names} have {self._n_sites:,} sites, of which {self._n_in_all:,} are in "
            "every file. Where a file lacks a site, its counts are 0 and 0 (rename with `samples`)."
        )

    def _notes_of_files(self) -> list[str]:
        """A note that several files share is given once."""
        titles: dict[str, list[str]] = {}
        for calls in self._files:
            for note in calls.notes:
                titles.setdefault(note, []).append(calls.sample.title)
        return [f"{listed(own, 4)}: {note}" for note, own in titles.items()]

    def _report_coverage(self, sheet: Sheet) -> None:
        if not sheet.n_rows:
            raise field_error("min_coverage", "it leaves no site.")
        own = (f"{calls.sample.name} {calls.tally['covered']:,}" for calls in self._files)
        sheet.notes.append(
            f"`min_coverage` kept {sheet.n_rows:,} of {self._n_sites:,} sites. It holds for each sample, whose counts "
            f"are 0 and 0 where it has fewer reads. They keep: {', '.join(own)}."
        )


def _count_names(calls: SampleCalls) -> list[str]:
    return [f"{name}_{calls.sample.name}" for name in COUNTS]
