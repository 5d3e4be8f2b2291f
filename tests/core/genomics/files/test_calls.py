"""Each tool's conventions, and calls under headers."""

import csv
import io
import json

import pytest

import asaem
from tests.support.environment import outside_file

STANDARD = ["chrom", "pos", "methylated", "total"]
# 3 of 4 reads at chr2:12, and 1 of 5 at chr10:7, with a header that people give the format.
SITES = [("chr2", 12, 3, 4), ("chr10", 7, 1, 5)]
BED = "{c} {s} {p} %s %s + {s} {p} %s"
BED_NAMES = "chrom start end name score strand thickStart thickEnd color coverage percent"
FORMATS = {
    "coverage": ("{c} {p} {p} {pct} {m} {u}", "chr start end pct meth unmeth"),
    "report": ("{c} {p} + {m} {u} CG CGA", "chr position strand count_methylated count_unmethylated context tri"),
    "allc": ("{c} {p} + CGA {m} {n} 1", "chrom pos strand mc_class mc_count total methylated"),
    "cgmap": ("{c} C {p} CG CG {level} {m} {n}", "chr base pos context pair level mC coverage"),
    "methylkit": ("{c}.{p} {c} {p} F {n} {pct} {rest}", "id chr base strand coverage freqC freqT"),
    "encode": (BED % (".", "{n}", "0,255,0") + " {n} {pct}", BED_NAMES),
    "modkit": (BED % ("C", "{n}", "255,0,0") + " {n} {pct} {m} {u} 0 0 2 0 0", BED_NAMES + " n_mod a b c d e f"),
    "bedrmod": (BED % ("m", "{n}", "255,0,0") + " {all} {pct} {m} {u} 0 0 2 0 0", BED_NAMES + " n_mod a b c d e f"),
    "modbam2bed": (BED % ("5mC", "{score}", "0,0,0") + " {all} {pct}", BED_NAMES),
    "modbam2bed -e": (BED % ("5mC", "{score}", "0,0,0") + " {all} {pct} {u} {m} 2", BED_NAMES + " canon mod filt"),
    "modbam2bed -e, other modifications": (
        BED % ("5hmC", "{score}", "0,0,0") + " {all} {pct} 0 {m} 2 0 {u}",
        BED_NAMES + " canon mod filt nocall other",
    ),
    "dnmtools": ("{c} {s} + CpG {level} {n}", "chrom start strand context level reads"),
    "biscuit": ("{c} {s} {p} {level} {n}", "chr start end beta cov"),
    "biscuit -e": ("{c} {s} {p} C CG CG AACGT {level} {n}", "chr start end base group two five beta cov"),
    "biscuit -e -c": ("{c} {s} {p} C CG CG AACGT {pct} {m} {u}", "chr start end base group two five beta M U"),
    "biscuit mergecg": ("{c} {s} {after} {level} {n} C:{level}:{n},G:.:0", "chr start end beta cov strands"),
    "biscuit mergecg -c": ("{c} {s} {after} {pct} {m} {u} C:{level}:{n},G:.:0", "chr start end beta M U strands"),
    "pb model": (
        "{c} {s} {p} 61.2 Total {n} {m} {u} {pct}",
        "chrom begin end mod_score type cov est_mod_count est_unmod_count discretized_mod_score",
    ),
    "pb count": (
        "{c} {s} {p} {pct} hap1 {n} {m} {u} 0.9 0.1",
        "chrom begin end mod_score type cov mod_count unmod_count avg_mod_score avg_unmod_score",
    ),
    "bsmap": (
        "{c} {p} + CG {level} 3.50 {m} {n} NA NA 0.100 0.900",
        "chr pos strand context ratio eff_CT_count C_count CT_count rev_G_count rev_GA_count CI_lower CI_upper",
    ),
    "old bsmap": (
        "{c} {p} + AACGT {level} {n} {m} 0.100 0.900",
        "chr pos strand context ratio total_C methy_C CI_lower CI_upper",
    ),
    "nanopolish": (
        "{c} {s} {s} 1 {n} {m} {level} AAAAACGTTTT",
        "chromosome start end num_motifs_in_group called_sites called_sites_methylated methylated_frequency sequence",
    ),
}
ONLY_BY_NAME = {
    "dss": ("{c} {p} {n} {m}", "chr pos N X"),
    "dss, in another order": ("{c} {m} {n} {p} gene", "chr X N pos kind"),
    "methylkit's table": ("{c} {p} {p} + {n} {m} {u}", "chr start end strand coverage numCs numTs"),
}


def rows_of(line):
    return [
        line.format(
            c=c, p=p, s=p - 1, after=p + 1, m=m, n=n, u=n - m, all=n + 2, score=1000 * n // (n + 2),
            level=f"{m / n:.3f}", pct=100 * m / n, rest=100 - 100 * m / n,
        ).split()
        for c, p, m, n in SITES[::-1]
    ]  # fmt: skip


def written(rows, **dialect):
    csv.writer(text := io.StringIO(), lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def numbered(rows):
    return [[index + 1, *row] for index, row in enumerate(rows)]


STYLES = {
    "tabs": lambda names, rows: written([names, *rows], delimiter="\t"),
    "commas": lambda names, rows: written([names, *rows]),
    "remark": lambda names, rows: "##version=3\n#" + written([names, *rows], delimiter="\t"),
    "write.csv": lambda names, rows: written([["", *names], *numbered(rows)], quoting=csv.QUOTE_ALL),
    "write.table": lambda names, rows: written([names, *numbered(rows)], delimiter=" ", quoting=csv.QUOTE_ALL),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "calls").write_text(text)
        return asaem.read_table(tmp_path / "calls", **options)

    return read


def tabbed(*lines):
    return "".join(line.replace(" ", "\t") + "\n" for line in lines)


def sites(table, *more):
    return table.frame.select(*STANDARD, *more).rows()


@pytest.mark.parametrize("kind", FORMATS)
def test_without_a_header_or_names(read, kind):
    rows = rows_of(FORMATS[kind][0])
    assert sites(read(written(rows, delimiter="\t"))) == SITES
    assert sites(read(written(rows))) == SITES
    assert sites(read(STYLES["write.csv"]([f"V{at + 1}" for at in range(len(rows[0]))], rows))) == SITES
    assert sites(read(STYLES["commas"](range(len(rows[0])), rows))) == SITES


@pytest.mark.parametrize(
    ("kind", "style"),
    [  # a quick run has each kind in one style, and each style for several kinds
        pytest.param(kind, style, marks=() if row % len(STYLES) == column else pytest.mark.slow)
        for row, kind in enumerate(FORMATS | ONLY_BY_NAME)
        for column, style in enumerate(STYLES)
    ],
)
def test_under_a_header_the_own_columns_stay(read, kind, style):
    line, names = (FORMATS | ONLY_BY_NAME)[kind]
    text = STYLES[style](names.split(), rows_of(line))
    table = read(text)
    assert sites(table) == SITES
    if style != "remark" or kind.startswith(("pb", "dss")):
        options = {"separator": "space"} if style == "write.table" else {}
        own = read(text, format="csv", **options).frame.drop(*STANDARD, "strand", "context", strict=False)
        assert table.frame.select(own.columns).equals(own.reverse())


def modkit(start, name, total, count, strand="+"):
    return f"chr1 {start} {start + 1} {name} {total} {strand} {start} {start + 1} 255,0,0 {total} 0 {count} 0 0 0 0 0 0"


@pytest.mark.parametrize("header", [[], [FORMATS["modkit"][1]]])
def test_a_site_in_several_motifs_counts_once(read, header):
    lines = [modkit(4, name, 9, 2) for name in ("h,CG,0", "m,GC,1", "m,CG,0")] + [modkit(8, "m,CHH,0", 5, 1)]
    table = read(tabbed(*header, *lines, modkit(8, "m,CHH,0", 6, 0, "-")))
    assert sites(table, "context") == [("chr1", 5, 2, 9, "CG"), ("chr1", 9, 1, 5, "CHH"), ("chr1", 9, 0, 6, "CHH")]


def test_hemi_patterns_are_added_up(read):
    patterns = {"-,-,C": 1, "m,-,C": 2, "m,m,C": 3, "-,m,C": 4, "h,m,C": 5}
    lines = [modkit(4, name, 15, count, ".") for name, count in patterns.items()]
    text = tabbed(modkit(4, "-,-,A", 2, 2, "."), *lines, modkit(8, "-,-,C", 7, 7, "."))
    assert sites(read(text)) == [("chr1", 5, 5, 15), ("chr1", 9, 0, 7)]
    assert sites(read(text, mod_code="h"))[0] == ("chr1", 5, 5, 15)
    assert sites(read(tabbed(modkit(8, "-,-,C", 7, 7, ".")))) == [("chr1", 9, 0, 7)]


def test_the_only_code_is_used(read):
    only = [modkit(start, "a", 9, 2) for start in range(2000)]
    assert read(tabbed(*only)).frame.height == 2000
    assert sites(read(tabbed(*only, modkit(4, "m", 5, 1)))) == [("chr1", 5, 1, 5)]
    with pytest.raises(asaem.InputError, match="only for 'a', 'h'"):
        read(tabbed(*only, modkit(4, "h", 5, 1)))


def test_a_header_over_mixed_separators(read):
    text = tabbed(FORMATS["modkit"][1]) + modkit(4, "m", 9, 2).replace(" ", "\t", 9)
    assert sites(read(text)) == [("chr1", 5, 2, 9)]


def test_modbam2bed_gives_back_the_called_reads(read):
    counts = [(called // 3, called, depth) for depth in (1, 3, 7, 333, 999) for called in range(depth + 1)]
    lines = [
        f"chr1 {at} {at + 1} 5mC {1000 * n // depth} + {at} {at + 1} 0,0,0 {depth} {100 * m / n if n else 'nan':.5}"
        for at, (m, n, depth) in enumerate(counts)
    ]
    assert read(tabbed(*lines)).frame.select("methylated", "total").rows() == [row[:2] for row in counts]
    assert sites(read(tabbed("chr1 4 5 5mC 8 + 4 5 0,0,0 8 25")))[0] == ("chr1", 5, 2, 8)  # scored as ENCODE does


def test_dnmtools_is_told_from_allc(read):
    table = read(tabbed("chr1 4 + CHH 1 9", "chr1 6 - CCG 0 3", "chr1 8 + CXGx 1 2"))
    assert sites(table, "context") == [("chr1", 5, 9, 9, "CHH"), ("chr1", 7, 0, 3, "CHG"), ("chr1", 9, 2, 2, "CHG")]
    assert sites(read(tabbed("chr1 4 + CCG 1 9", "chr1 6 + CAT 0 3")))[0] == ("chr1", 4, 1, 9)


def test_dnmtools_under_a_long_list_of_chromosomes(read):
    header = "#DNMTOOLS 1.4.2\n" + "".join(f"#chr{number} 900000\n" for number in range(400)) + "#\n"
    assert sites(read(header + tabbed("chr1 4 + CpG 0.5 8"))) == [("chr1", 5, 4, 8)]
    found = sites(read(header + tabbed("1", *["10 1 2"] * 20_000, "2", "0 3 0", "5 0 1")))
    assert found == [*(("1", 10 * step + 11, 1, 3) for step in range(20_000)), ("2", 1, 3, 3), ("2", 6, 0, 1)]


def test_old_bsmap_contexts_on_both_strands(read):
    lines = ["chr1 5 + AACAG 0.5 2 1 0.1 0.9", "chr1 7 - ACGTT 0.5 2 1 0.1 0.9", "chr1 9 - TTGCG 0.5 2 1 0.1 0.9"]
    assert read(tabbed(*lines)).frame["context"].to_list() == ["CHG", "CG", "CHH"]


def test_joined_haplotypes(read):
    lines = ["chr1 4 5 50 hap1 2 1 1 50", "chr1 4 5 0 hap2 3 0 3 0"]
    assert sites(read(tabbed(*lines, "chr1 4 5 20 Total 5 1 4 20"))) == [("chr1", 5, 1, 5)]
    assert sites(read(tabbed(*lines)), "haplotype") == [("chr1", 5, 1, 2, "hap1"), ("chr1", 5, 0, 3, "hap2")]


def test_nanopolish_groups_and_reads(read):
    lines = ["chr1 10 14 2 8 6 0.750 AAAAACGTTCGAAAA", "chr1 40 40 1 3 0 0.000 split-group"]
    table = read(tabbed(FORMATS["nanopolish"][1], *lines, "chr1 70 76 2 4 2 0.500 AAAAAGCTTTTGCAAAA"))
    assert sites(table) == [("chr1", 11, 3, 4), ("chr1", 15, 3, 4), ("chr1", 41, 0, 3), ("chr1", 71, 1, 2)]
    with pytest.raises(asaem.InputError, match="a line for each read"):
        read(tabbed("chromosome strand start end read_name log_lik_ratio", "chr1 + 10 10 a 2.5"))


def test_tables_with_gaps_and_decimal_commas(read):
    assert sites(read("chr,pos,N,X\n01,5,4.0,3.0\n01,9,,\n")) == [("01", 5, 3, 4), ("01", 9, None, None)]
    assert sites(read("chr;start;end;beta;cov\nchr1;4;5;0,75;4\n")) == [("chr1", 5, 3, 4)]
    assert sites(read("chr1 5 4 3\n", format="dss", zero_based=True)) == [("chr1", 6, 3, 4)]


def test_titles_remarks_and_odd_headers(read):
    assert sites(read("Sample 4\nchr,pos,N,X\nchr1,5,4,3\n", format="dss", skip_rows=1)) == [("chr1", 5, 3, 4)]
    for remark in ('track type="bedGraph" description="a CpG methylation levels"', "# sites kept at high total depth"):
        assert sites(read(f"{remark}\n" + tabbed("chr1 4 5 75 3 1"))) == [("chr1", 5, 3, 4)]
    line, names = FORMATS["bsmap"]
    assert (
        sites(read(STYLES["tabs"](names.replace("rev_G_count rev_GA_count", "NA NA").split(), rows_of(line)))) == SITES
    )


def test_a_bad_row_leaves_a_plain_table_unless_the_format_is_given(read):
    text = "chr,pos,N,X\nchr1,5,4,3\nchr1,9,2,7\n"
    table = read(text)
    assert table.frame.columns == ["chr", "pos", "N", "X"]
    assert any("row 2" in note and "more methylated reads" in note for note in table.notes)
    with pytest.raises(asaem.InputError, match=r"Row 2, .* more methylated reads"):
        read(text, format="dss")


@pytest.mark.parametrize(
    "lines",
    [
        ["team from to percent won lost", "1 2020 2021 75 3 1", "2 2020 2021 20 1 4"],
        ["male 20 21 0.250 8", "male 21 22 0.500 4"],
        ["1 20 21 0.250 8", "1 21 22 0.500 4", "1 22 23 0.100 10"],
        ["chr1 0 1000 0.250 8", "chr1 1000 2000 0.500 4"],
        ["chrom start end vaf depth", "chr1 4 5 0.250 8"],
        ["chr pos strand met coverage context tri", "chr1 4 + 3 4 CG CGA"],
        ["#chr pos strand context total meth", "chr1 4 + CGA 3 3"],
        ["chrom pos strand context methylated total", "chr2 4 + CG 3 4", "chr1 4 + CG 3 4"],
        ["chr1 5 4 3", "chr1 9 4 3"],
        [BED_NAMES.replace("coverage percent", "blockCount blockSizes blockStarts"), "chr1 4 54 a 0 + 4 54 0 1 50 0"],
    ],
)
def test_other_tables_are_not_taken_for_calls(read, lines):
    assert read(tabbed(*lines)).frame.equals(read(tabbed(*lines), format="csv").frame)


def test_files_in_the_shapes_of_the_real_tools():
    folder = outside_file("cases/files")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if "total_sum" in expected:
            frame = asaem.read_table(folder / name).frame
            found = [frame.height, frame["methylated"].sum(), frame["total"].sum(), frame["pos"][0]]
            assert found == [expected[key] for key in ("rows", "methylated_sum", "total_sum", "first_pos")], name


def test_biscuit_levels_may_be_padded_with_zeros(read):
    table = read(tabbed("chr1 10 11 0.670 6", "chr1 20 21 0.330 9"))
    assert sites(table) == [("chr1", 11, 4, 6), ("chr1", 21, 3, 9)]


def test_methylkits_sites_need_no_header_if_their_counts_add_up(read):
    assert sites(read(tabbed("chr1 5 5 + 9 2 7", "chr1 8 8 - 4 4 0"))) == [("chr1", 5, 2, 9), ("chr1", 8, 4, 4)]
    assert "methylated" not in read(tabbed("chr1 5 5 + 9 2 1", "chr1 8 8 - 40 4 0")).frame.columns
