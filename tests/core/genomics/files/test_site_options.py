"""Merging strands, keeping some sites, and annotations."""

import gzip

import pytest

import asaem

REPORT = """\
chr1 10 + 3 1 CG CGC
chr1 11 - 1 1 CG CGA
chr1 12 + 0 2 CG CGT
chr1 13 - 0 0 CG CGC
chr1 20 + 1 4 CHG CAG
chr1 22 - 2 0 CHG CTG
chr1 31 - 5 0 CG CGT
chr2 10 + 0 1 CHH CAT
""".replace(" ", "\t")
GFF = """\
##gff-version 3
1 made chromosome 1 99 . . . ID=1
1 made gene 11 20 . + . ID=a
1 made gene 12 13 . - . ID=b
2 made transposable_element 10 10 . + . ID=c
""".replace(" ", "\t").replace("version\t", "version ")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "genes.gff3.gz").write_bytes(gzip.compress(f"{GFF}##FASTA\n>1\nACGT\n".encode()))
    (tmp_path / "islands.bed").write_text("track name=x\r\nchr1\t10\t12\tCpG: 3\r\nchr1\t30\t31\tCpG: 9\r\n")
    (tmp_path / "kinds.bed").write_text("chr1 0 10 LINE\nchr2 0 10 SINE\n")
    (tmp_path / "other.bed").write_text("scaffold9\t0\t10\n")

    def read(text=REPORT, **options):
        (tmp_path / "calls").write_text(text)
        return asaem.read_table("calls", **options)

    return read


def test_the_strands_of_a_cpg_are_added_at_its_c(read):
    assert read(merge_strands=True).frame.drop("chrom").rows() == [
        (10, 4, 6, None, "CG"),
        (12, 0, 2, None, "CG"),
        (20, 1, 5, "+", "CHG"),
        (22, 2, 2, "-", "CHG"),
        (30, 5, 5, None, "CG"),
        (10, 0, 1, "+", "CHH"),
    ]


def test_merging_keeps_the_strand_column_and_leaves_merged_calls_alone(read):
    assert read(merge_strands=True, contexts="CG").frame["strand"].to_list() == [None] * 3
    combined = "".join(
        f"chr1\t{at}\t{at + 1}\tm\t4\t.\t{at}\t{at + 1}\t255,0,0\t4\t75.00\t3\t1\t0\t0\t0\t0\t0\n" for at in (9, 11)
    )
    frame, notes = read(combined, merge_strands=True)
    assert frame.equals(read(combined).frame)
    assert "`merge_strands` did nothing" in notes[-1]


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (["H3K4me3", "H3K27me3", "H3K4me3"], ["H3K4me3", "H3K27me3"]),
        (["H3K4me1", "H3K4me3"], ["H3K4me1", "H3K4me3"]),
        (["H3K4me3"], ["H3K4me3"]),
        (["L1", "L2", "L1"], ["L1", "L2"]),
        (["peak1", "peak2"], ["marks"]),
        (["s1_peak_1", "s1_peak_2"], ["marks"]),
        (["7", "7", "12"], ["marks"]),
    ],
)
def test_names_with_digits_are_kinds_unless_they_count(read, tmp_path, names, columns):
    (tmp_path / "marks.bed").write_text("".join(f"chr1\t0\t10\t{name}\n" for name in names))
    assert read(annotations="marks.bed").frame.columns[6:] == columns


@pytest.mark.parametrize(
    ("options", "positions"),
    [
        ({"contexts": "chg,CHH"}, [20, 22, 10]),
        ({"min_coverage": 5}, [20, 31]),
        ({"min_coverage": 5, "merge_strands": True, "contexts": ["CpG"]}, [10, 30]),
        ({"regions": ["chr1:11-13", "2"]}, [11, 12, 13, 10]),
        ({"regions": ["chr1:20-20", "chr2"], "contexts": "CHG"}, [20]),
        ({"within": "islands.bed"}, [11, 12, 31]),
    ],
)
def test_some_sites_are_kept(read, options, positions):
    frame, notes = read(**options)
    assert (frame["pos"].to_list(), f"kept {len(positions)} of" in notes[-1]) == (positions, True)


def test_annotations_add_a_column_for_each_kind(read):
    frame = read(annotations=["genes.gff3.gz", "islands.bed", "kinds.bed", "repeat=kinds.bed"]).frame
    assert {name: (frame[name] == 1).arg_true().to_list() for name in frame.columns[6:]} == {
        "gene": [1, 2, 3, 4],
        "transposable_element": [7],
        "islands": [1, 2, 6],
        "LINE": [0],
        "SINE": [7],
        "repeat": [0, 7],
    }


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("chr1\t5\t5\t50\t1\t1\n", {"merge_strands": True}, "a G cannot be told from the next CpG's C"),
        ("a,b\n1,2\n", {"regions": "chr1"}, "needs the column 'chrom'"),
        (REPORT, {"contexts": "GC"}, "has no 'GC'"),
        (REPORT, {"min_coverage": 99}, "leaves no site"),
        (REPORT, {"regions": "chr1:9-2"}, "like chr1:1001-2000"),
        (REPORT, {"regions": ["chr1", "chr22:1-9"]}, "no chromosome 'chr22'. Its sites are on 'chr1', 'chr2'"),
        (REPORT, {"annotations": "other.bed"}, "'scaffold9', and the sites are on 'chr1'"),
        (REPORT, {"annotations": "pos=islands.bed"}, "'pos' is taken"),
        (REPORT, {"within": "calls"}, "within: Line 1, .* is not an interval of a BED file"),
        ("chr1\t5\t+\tCGA\t1\t2\t1\n", {"zero_based": True}, "leaves no doubt"),
    ],
)
def test_what_cannot_be_done_is_refused(read, text, options, message):
    with pytest.raises(asaem.InputError, match=message):
        read(text, **options)


def test_merged_cpgs_look_like_sites_from_zero(read):
    merged = "chr1\t10\t11\t50\t1\t1\nchr1\t12\t13\t50\t1\t1\n"
    frame, notes = read(merged)
    assert (frame["pos"].to_list(), "as seems likely" in notes[1]) == ([11, 13], True)
    frame, notes = read(merged, zero_based=False)
    assert (frame["pos"].to_list(), len(notes)) == ([10, 12], 1)
    assert "as seems likely" not in read(merged.replace("12\t13", "11\t12")).notes[1]


@pytest.mark.parametrize("text", ["01\t5\t5\t50\t1\t1\n", "chrom,pos\n01,5\n", '{"chrom": "01", "pos": 5}\n'])
def test_a_chromosome_stays_text(read, text):
    assert read(text).frame["chrom"].to_list() == ["01"]
