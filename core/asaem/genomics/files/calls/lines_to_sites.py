"""Turns lines into sites, for formats that have several lines for a site, or several sites in a line."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from asaem.errors import field_error
from asaem.genomics.files.calls.fields import context_of
from asaem.genomics.files.site_keys import parts_by_position
from asaem.reading.chunking import EncodedText, by_label, distinct_labels
from asaem.reading.sheet import Sheet
from asaem.validation import listed

# modbam2bed writes the names, and modkit the codes of the SAM specification.
_CODES = {"5mC": "m", "5hmC": "h", "5fC": "f", "5caC": "c", "5hmU": "g", "5fU": "e", "5caU": "b", "6mA": "a"}
_USUAL_CODE = "m"
_MOST_LABELS = 1000
_CONTEXTS = pl.Series([None, "CG", "CHG", "CHH"])


def _code(label: str) -> str:
    name = label.partition(",")[0]
    return _CODES.get(name, name)


class Modifications:
    """Keeps one modification, and each of its sites once. A label is a code, or a code, a motif and an offset."""

    def __init__(self, given: str | None) -> None:
        self._given = given and _code(given)
        self._labels: set[str] = set()

    def thinned(self, blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Other codes go as soon as it is clear that they are not the only one, which saves storing them."""
        code = self._given or _USUAL_CODE
        for calls in blocks:
            self._labels.update(calls["label"].unique().head(_MOST_LABELS))
            wanted = self._labels_of(code)
            yield calls.filter(pl.col("label").is_in(wanted)) if wanted else calls

    def sites(self, sheet: Sheet) -> Sheet:
        labels = sheet.columns["label"]()
        self._labels.update(distinct_labels(labels).drop_nulls().head(_MOST_LABELS))
        wanted = self._labels_of(_chosen_code(set(map(_code, self._labels)), self._given, sheet.notes))
        is_wanted = by_label(labels, lambda distinct: distinct.is_in(wanted).fill_null(False))
        del labels
        if not is_wanted.all():
            sheet = sheet.rearranged(is_wanted.arg_true())
        return _once_for_all_motifs(sheet) if any("," in label for label in wanted) else sheet

    def _labels_of(self, code: str) -> list[str]:
        return [label for label in self._labels if _code(label) == code]


def _chosen_code(codes: set[str], given: str | None, notes: list[str]) -> str:
    code = given or (min(codes) if len(codes) == 1 else _USUAL_CODE)
    if codes and code not in codes:
        raise field_error("mod_code", f"the file has no calls for {code!r}, only for {listed(sorted(codes))}.")
    if len(codes) > 1:
        notes.append(f"Only the modification {code!r} was kept, of {listed(sorted(codes))} (override with `mod_code`).")
    elif codes:
        meaning = f", which stands for any modification of {code}" if code in ("A", "C", "G", "T") else ""
        notes.append(f"`methylated` counts the file's only modification, {code!r}{meaning}.")
    return code


def _frame(sheet: Sheet, *names: str) -> pl.DataFrame:
    return pl.DataFrame({name: sheet.column(name) for name in names}).with_row_index("row")


def _with(sheet: Sheet, sites: pl.DataFrame) -> Sheet:
    """The sheet's rows named by `row`, with the other columns in place of its own."""
    picked = sheet.rearranged(sites["row"])
    picked.columns |= {series.name: series.clone for series in sites.drop("row")}
    return picked


def _once_for_all_motifs(sheet: Sheet) -> Sheet:
    """modkit repeats a site's counts for each motif that it lies in."""
    is_kept, contexts = _first_motifs(sheet)
    if contexts.any():
        sheet.columns["context"] = EncodedText(lambda: _CONTEXTS.cast(pl.Categorical).gather(contexts))
    if n_repeats := sheet.n_rows - int(is_kept.sum()):
        sheet.notes.append(f"Dropped {n_repeats:,} line(s) that repeat a site for another motif.")
    return sheet.rearranged(pl.Series(is_kept).arg_true()) if n_repeats else sheet


def _first_motifs(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have their site's first motif, and the site's context as a place in `_CONTEXTS`."""
    site = ("chrom", "pos", "strand")
    calls = pl.DataFrame({name: sheet.columns[name]().rechunk() for name in (*site, "label")})
    is_kept, contexts = np.empty(sheet.n_rows, dtype=bool), np.empty(sheet.n_rows, dtype=np.uint8)
    for rows in parts_by_position(calls["pos"]):
        own = calls[rows]
        found = own.with_columns(context=by_label(own["label"], _context_of_motif)).select(
            (pl.col("label") == pl.col("label").first().over(site)).fill_null(False), pl.col("context").max().over(site)
        )
        is_kept[rows.to_numpy()], contexts[rows.to_numpy()] = (column.to_numpy() for column in found)
    return is_kept, contexts


def _context_of_motif(labels: pl.Series) -> pl.Series:
    parts = pl.col("label").str.split(",").list
    offset = parts.get(2, null_on_oob=True).cast(pl.Int32, strict=False)
    contexts = labels.to_frame("label").select(context_of(parts.get(1, null_on_oob=True).str.slice(offset)))
    return contexts.to_series().replace_strict(_CONTEXTS, range(len(_CONTEXTS)), return_dtype=pl.UInt8)


def sum_patterns(sheet: Sheet, given: str | None) -> Sheet:
    """pileup-hemi has a line for each pattern, such as m,-,C: the forward strand, the reverse strand and the base."""
    parts = pl.col("label").str.split_exact(",", 2).struct.rename_fields(["forward", "reverse", "base"])
    calls = _frame(sheet, "chrom", "pos", "methylated", "total", "label").with_columns(parts).unnest("label")
    codes = {*calls["forward"].unique(), *calls["reverse"].unique()} - {"-", None}
    code = _chosen_code(codes, given and _code(given), sheet.notes)
    is_modified = pl.col("forward") == code
    # Reads with another base at the site have patterns, and a coverage, of their own.
    bases = calls.filter(is_modified | (pl.col("reverse") == code))["base"] if codes else calls["base"]
    sites = (
        calls.filter(pl.col("base") == bases.mode().min())
        .group_by("chrom", "pos", maintain_order=True)
        .agg(pl.col("row", "total").first(), (pl.col("methylated") * is_modified).sum())
    )
    sheet.notes.append(
        "The patterns of each site were added up: `total` is its pairs of strands, and `methylated` those with "
        f"{code!r} on the forward strand. format=csv keeps the patterns."
    )
    return _with(sheet, sites.select("row", "methylated", "total"))


def one_haplotype(sheet: Sheet) -> Sheet:
    """pb-CpG-tools writes a file for each haplotype and one for all reads, which people join."""
    labels = sheet.columns["label"]()
    present = sorted(distinct_labels(labels).drop_nulls())
    if len(present) > 1 and "Total" in present:
        sheet.notes.append(f"Only the lines for 'Total' were kept, of {listed(present)}, since it includes the others.")
        return sheet.rearranged((labels == "Total").arg_true())
    if len(present) > 1:
        sheet.notes.append(f"A site has a row for each of {listed(present)}. The column `haplotype` tells them apart.")
        sheet.columns["haplotype"] = sheet.columns["label"]
    elif present != ["Total"]:
        sheet.notes.append(f"The counts are those of the haplotype {listed(present)} alone.")
    return sheet


def split_groups(sheet: Sheet) -> Sheet:
    """nanopolish calls close CpGs together. Each gets the group's reads, as with its own --split-groups."""
    groups = _frame(sheet, "pos", "n_sites", "span", "bases")
    if not (n_groups := int((groups["n_sites"] > 1).sum())):
        return sheet
    groups = groups.with_columns(found=pl.col("bases").str.find_many(["CG"]).cast(pl.List(pl.Int64)))
    found = pl.col("found").list
    is_clear = (found.len() == pl.col("n_sites")) & (found.max() - found.min() == pl.col("span"))
    groups = groups.with_columns(first=found.min())
    groups = groups.with_columns(found=pl.when(is_clear).then("found").otherwise(pl.concat_list("first")))
    n_whole = groups.filter(pl.col("n_sites") > found.len()).height
    if n_groups > n_whole:
        sheet.notes.append(
            f"{n_groups - n_whole:,} group(s) of CpGs that were called together became a row for each CpG, with the "
            "group's reads. Those rows are not independent."
        )
    if n_whole:
        sheet.notes.append(f"{n_whole:,} group(s) whose sequence does not show their CpGs are one row, at the first.")
    step = (pl.col("found") - pl.col("first")).fill_null(0)
    return _with(sheet, groups.explode("found").select("row", pl.col("pos") + step))
