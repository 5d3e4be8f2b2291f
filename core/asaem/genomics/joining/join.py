"""The join itself. Files are read one by one and wait on disk, so memory does not grow with their number."""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from asaem.errors import InputError
from asaem.genomics.joining.agreement import Agreement, Footprint
from asaem.genomics.joining.calls import CG, COUNTS, LABELS, Calls, new_codes
from asaem.genomics.joining.chromosomes import joined_names
from asaem.genomics.joining.samples import Sample
from asaem.genomics.joining.stash import EMPTY, NOT_GIVEN, Stash
from asaem.genomics.joining.windows import Window, windows
from asaem.genomics.site_options import NO_STRANDS, IntervalLoader, with_site_options
from asaem.reading.options import Limits, ReadOptions
from asaem.reading.sheet import Sheet
from asaem.validation import listed

_MOST_KEYS = 2**62


class Join:
    """`add` each file, and then ask for the `sheet`."""

    def __init__(self, options: ReadOptions, limits: Limits, scratch: Path) -> None:
        self._options, self._limits, self._scratch = options, limits, scratch
        self._codes = new_codes()
        self._samples: list[Sample] = []
        self._files: list[Calls] = []
        self._tallies: list[Counter[str]] = []
        self._notes: list[str] = []
        self._joined = Stash(scratch)
        self._n_cells = self._n_sites = self._n_in_all = self._n_without_context = 0

    def add(self, sample: Sample, read: Callable[[Path], Sheet]) -> None:
        """`read` is given a folder, which lasts until its sheet has been copied."""
        try:
            with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                calls = Calls(self._counted(read(Path(folder))), self._codes, self._scratch)
            if self._options.merge_strands and "strand" in calls.labels:
                calls.merge_strands()
            elif self._options.merge_strands:
                calls.notes.append("It gives no strands, so it was taken to have them merged already.")
        except InputError as error:
            is_shared = error.field in ("format", "zero_based") and getattr(self._options, error.field) is not None
            hint = f" For one file alone, set `per_sample=SAMPLE:{error.field}=...`." * is_shared
            raise type(error)(
                f"{sample.title!r}: {error}{hint}", field=error.field, column=error.column, row=error.row
            ) from None
        self._samples.append(sample)
        self._files.append(calls)
        self._tallies.append(Counter())

    def sheet(self, load: IntervalLoader) -> Sheet:
        labels = [name for name in LABELS if any(name in one.labels for one in self._files)]
        if self._options.merge_strands and "strand" not in labels:
            message = f"merge_strands: it needs the column 'strand', which the files lack.{NO_STRANDS}"
            raise InputError(message, field="merge_strands")
        chroms, starts, stride = self._lay_out_chromosomes()
        self._walk(starts, stride, 2 + len(labels) + len(COUNTS) * len(self._files))
        columns = {"chrom": self._joined.text("chrom", [*chroms]), "pos": self._joined.numbers("pos")}
        columns |= {name: self._joined.numbers(name) for one in self._samples for name in _count_names(one)}
        columns |= {name: self._joined.text(name, self._labels(name)) for name in labels}
        sheet = Sheet(self._joined.n_rows, columns, [self._summary(), *self._notes_of_files(), *self._notes])
        if self._options.min_coverage:
            self._report_coverage(sheet)
        rest = self._options.model_copy(update={"merge_strands": False, "min_coverage": 0})
        return with_site_options(sheet, rest, load, self._limits)

    def _counted(self, sheet: Sheet) -> Sheet:
        self._n_cells += sheet.n_rows * len(sheet.columns)
        self._limits.require("max_cells", self._n_cells, "cells in the files together")
        return sheet

    def _lay_out_chromosomes(self) -> tuple[list[str], np.ndarray, int]:
        """End to end on one line: their names, where each code's begins, and the room that each has."""
        labels = self._codes["chrom"].labels
        own = [[str(labels[code]) for code in calls.chroms] for calls in self._files]
        chroms, meanings = joined_names(own)
        if respelled := [(name, joined) for name, joined in meanings.items() if name != joined]:
            self._notes.append(
                f"{len(respelled):,} chromosome name(s) were respelled to match, as {respelled[0][0]!r} to "
                f"{respelled[0][1]!r}."
            )
        self._compare_chromosomes([dict.fromkeys(meanings[name] for name in names) for names in own], own)
        stride = max(calls.last_pos for calls in self._files) + 2  # so that no site is next to another chromosome's
        if len(chroms) * stride > _MOST_KEYS:
            raise InputError(f"{len(chroms):,} chromosomes with positions up to {stride - 2:,} are too many to join.")
        places = {name: index * stride for index, name in enumerate(chroms)}
        return chroms, np.array([0 if name is None else places[meanings[name]] for name in labels], np.int64), stride

    def _compare_chromosomes(self, joined: list[dict[str, None]], as_written: list[list[str]]) -> None:
        largest = self._largest()
        for file, chroms in enumerate(joined):
            ours, theirs = self._samples[file].title, self._samples[largest].title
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
        return int(np.argmax([calls.stash.n_rows for calls in self._files]))

    def _walk(self, starts: np.ndarray, stride: int, n_columns: int) -> None:
        largest = self._largest()
        agreements = {
            file: Agreement(self._samples[largest], sample)
            for file, sample in enumerate(self._samples)
            if file != largest
        }
        for window in windows(self._files, starts):
            self._n_sites += len(window.site_keys)
            self._limits.require_shape(self._n_sites, n_columns)
            reference = Footprint.of(window, largest)
            for file, agreement in agreements.items():
                agreement.add(reference, Footprint.of(window, file))
            self._tally(window)
            self._write(window, stride)
        firsts: dict[bytes, Sample] = {}
        for sample, calls, tally in zip(self._samples, self._files, self._tallies, strict=True):
            if (first := firsts.setdefault(calls.fingerprint, sample)) is not sample:
                self._refuse(f"{first.title!r} and {sample.title!r} hold the very same calls. Leave one out.")
            if n_repeats := calls.stash.n_rows - tally["sites"]:
                calls.notes.append(f"{n_repeats:,} row(s) repeat a site, and their reads were added to it.")
            calls.stash.discard()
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
        for file, tally in enumerate(self._tallies):
            in_all &= (has := window.has_sites(file))
            tally["sites"] += int(has.sum())
            if contexts is not None and "context" not in self._files[file].labels:
                tally["CG"] += int((contexts[has] == CG).sum())
                tally["in a context"] += int((contexts[has] > EMPTY).sum())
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
            self._tallies[file]["covered"] += int(is_covered.sum())
            for name, values in zip(_count_names(self._samples[file]), counts, strict=True):
                self._joined.write(name, values * is_covered)

    def _labels(self, name: str) -> list[str | None]:
        labels = self._codes[name].labels
        if name != "context" or not self._n_without_context:
            return labels
        without = [tally for tally, calls in zip(self._tallies, self._files, strict=True) if name not in calls.labels]
        sites = f"{self._n_without_context:,} site(s) are only in files that give no contexts"
        if all(2 * tally["CG"] > tally["sites"] and tally["CG"] > 0.95 * tally["in a context"] for tally in without):
            labels[NOT_GIVEN] = "CG"
            self._notes.append(f"{sites}. They were taken for CG, as those files' other sites are.")
        else:
            self._notes.append(f"{sites}. Their `context` is empty, and `contexts` leaves them out.")
        return labels

    def _summary(self) -> str:
        return (
            f"Joined by site, the samples {listed(one.name for one in self._samples)} have {self._n_sites:,} sites, of "
            f"which {self._n_in_all:,} are in every file. Where a file lacks a site, its counts are 0 and 0 "
            "(rename with `samples`)."
        )

    def _notes_of_files(self) -> list[str]:
        """What is said of several files is said once."""
        titles: dict[str, list[str]] = {}
        for sample, calls in zip(self._samples, self._files, strict=True):
            for note in calls.notes:
                titles.setdefault(note, []).append(sample.title)
        return [f"{listed(own, 4)}: {note}" for note, own in titles.items()]

    def _report_coverage(self, sheet: Sheet) -> None:
        if not sheet.n_rows:
            raise InputError("min_coverage: it leaves no site.", field="min_coverage")
        own = (f"{one.name} {tally['covered']:,}" for one, tally in zip(self._samples, self._tallies, strict=True))
        sheet.notes.append(
            f"`min_coverage` kept {sheet.n_rows:,} of {self._n_sites:,} sites. It holds for each sample, whose counts "
            f"are 0 and 0 where it has fewer reads. They keep: {', '.join(own)}."
        )


def _count_names(sample: Sample) -> list[str]:
    return [f"{name}_{sample.name}" for name in COUNTS]
