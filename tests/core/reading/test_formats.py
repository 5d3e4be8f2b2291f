"""Methylation calls and market exports."""

import gzip
import json

import pytest

import asaem
from tests.support.environment import outside_file

# The same three sites in each format, out of order: 3 of 4 reads, none of none, and 1 of 5.
SITES = [
    ("chr10", 7, 3, 4, "+", "CG", "CGA"),
    ("chr2", 30, 0, 0, "-", "CHG", "CAG"),
    ("chr2", 12, 1, 5, "+", "CHH", "CTT"),
]
LINES = {
    "bismark_coverage": "{chrom} {pos} {pos} {percent} {m} {u}",
    "methyldackel": "{chrom} {start} {pos} {percent} {m} {u}",
    "bismark_report": "{chrom} {pos} {strand} {m} {u} {context} {bases}",
    "allc": "{chrom} {pos} {strand} {bases} {m} {total} 1",
    "cgmap": "{chrom} {base} {pos} {context} {bases:.2} 0.5 {m} {total}",
    "methylkit": "{chrom}.{pos} {chrom} {pos} {direction} {total} {percent} {rest}",
    "modkit": "{chrom} {start} {pos} h {total} {strand} {start} {pos} 255,0,0 {total} 0.00 0 {u} {m} 0 0 0 0\n"
    "{chrom} {start} {pos} m {total} {strand} {start} {pos} 255,0,0 {total} {percent} {m} {u} 0 0 0 0 0",
    "encode": "{chrom} {start} {pos} . {total} {strand} {start} {pos} 0,255,0 {total} {percent}",
}
HEADERS = {
    "methyldackel": 'track type="bedGraph"\n',
    "methylkit": "chrBase\tchr\tbase\tstrand\tcoverage\tfreqC\tfreqT\n",
}


def calls(kind):
    lines = [
        LINES[kind].format(
            chrom=chrom,
            pos=pos,
            start=pos - 1,
            m=m,
            u=total - m,
            total=total,
            percent=100 * m / max(total, 1),
            rest=100 - 100 * m / max(total, 1),
            strand=strand,
            context=context,
            bases=bases,
            base="C" if strand == "+" else "G",
            direction="F" if strand == "+" else "R",
        )
        for chrom, pos, m, total, strand, context, bases in SITES
    ]
    return HEADERS.get(kind, "") + "\n".join(lines).replace(" ", "\t") + "\n"


@pytest.mark.parametrize("kind", LINES)
@pytest.mark.parametrize(
    "pack", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-8-sig"))]
)
def test_every_format_gives_the_same_sites_in_genome_order(tmp_path, kind, pack):
    (tmp_path / "calls").write_bytes(pack(calls(kind)))
    frame = asaem.read_table(tmp_path / "calls").frame
    width = (
        4 + ("{strand}" in LINES[kind] or "{direction}" in LINES[kind] or kind == "cgmap") + ("{bases" in LINES[kind])
    )
    assert frame.columns == ["chrom", "pos", "methylated", "total", "strand", "context"][:width]
    assert frame.rows() == [site[:width] for site in SITES[::-1]]


def test_another_modification_and_bad_lines(tmp_path):
    path = tmp_path / "calls"
    path.write_text(calls("modkit"))
    assert asaem.read_table(path, mod_code="h").frame["methylated"].to_list() == [0, 0, 0]
    with pytest.raises(asaem.InputError, match="no calls for 'a', only for 'h', 'm'"):
        asaem.read_table(path, mod_code="a")
    for last, message in (
        ("chr2\t40\t+", "Line 4, .* is not a line of an ALLC file"),
        ("chr2\t40\t+\tCGA\t9\t2\t1", "more methylated reads than reads"),
    ):
        path.write_text(calls("allc") + last)
        with pytest.raises(asaem.InputError, match=message):
            asaem.read_table(path)


@pytest.mark.parametrize(
    "content",
    ["chr1 10 11 50 5 10", HEADERS["methylkit"] + "c.1 c 1 F 20 1 0", HEADERS["methylkit"] + "c.1 c 1 F 20 NA NA"],
    ids=["coverage in place of unmethylated reads", "fractions", "no percentage"],
)
def test_counts_must_fit_their_percentage(tmp_path, content):
    (tmp_path / "calls").write_text(content.replace(" ", "\t"))
    with pytest.raises(asaem.InputError, match=r"Line \d, .*format=csv"):
        asaem.read_table(tmp_path / "calls")


def test_files_from_the_real_tools():
    folder = outside_file("formats")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        frame = asaem.read_table(folder / name).frame
        if "total_sum" in expected:
            expected = expected.get("by_mod_code", {}).get("m", expected)
            # The expected first position is that of the file's own first line.
            first = asaem.read_table(folder / name, keep_order=True).frame["pos"][0]
            found = {"methylated_sum": frame["methylated"].sum(), "total_sum": frame["total"].sum(), "first_pos": first}
            assert frame.group_by("chrom").agg("pos")["pos"].map_elements(lambda pos: pos.is_sorted(), bool).all()
            for context, own in expected.get("by_context", {}).items():
                assert frame.filter(context=context)["total"].sum() == own["total_sum"]
        else:
            column = next(one for one in frame if one.name.startswith(expected["column"].strip()))
            dates = next(one for one in frame if one.dtype.is_temporal())
            found = {
                "first_date": str(dates[0]),
                "last_date": str(dates[-1]),
                "column_sum": pytest.approx(column.sum()),
                "column_missing": column.null_count(),
            }
        assert found | {"rows": frame.height} == {key: expected[key] for key in (*found, "rows")}, name
