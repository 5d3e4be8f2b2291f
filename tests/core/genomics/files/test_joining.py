"""Files of calls joined by site, against a join of dictionaries and against pandas."""

import gzip
import random
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import asaem
from asaem.datasets import Input, ReadOptions, open_sheet
from asaem.errors import TooLargeError
from asaem.genomics.files.joining import windows
from asaem.genomics.files.joining.samples import samples_of
from asaem.reading import chunking
from asaem.reading.limits import Limits
from tests.support.calls_files import joined, merged, sample, written
from tests.support.environment import outside_file

ALL = ("CG", "CHG", "CHH")
A, B, C = sample(1), sample(2), sample(3, 0.4)
HEADER = "chrom,pos,methylated,total"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["whole", "in pieces"])
def any_length(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(chunking, "PIECE_ROWS", 300)


def file(name, calls, tool="cov"):
    return written(Path(name), calls, tool)


def table(name, *lines):
    (path := Path(name)).write_text("\n".join(lines) + "\n")
    return path


def read(*paths, **options):
    frame, notes = asaem.read_table(paths, **options)
    return frame.to_dict(as_series=False), " ".join(notes)


def refusal(*paths, **options):
    with pytest.raises(asaem.InputError) as caught:
        asaem.read_table(paths, **options)
    return str(caught.value)


def moved(calls, step):
    return [call._replace(pos=call.pos + step) for call in calls]


def test_files_of_three_tools_in_any_order_and_spelling(any_length):
    shuffled = random.Random(0).sample([call._replace(chrom=call.chrom[3:]) for call in B], len(B))
    a = [call for call in A if call.chrom != "chr2"]
    Path("c.bedGraph.gz").write_bytes(gzip.compress(file("c", C, "bedgraph").read_bytes()))
    columns, notes = read(file("a.bismark.cov", a), file("b.bed", shuffled, "modkit"), "c.bedGraph.gz")
    strands, known = columns.pop("strand"), {call[:2]: call.strand for call in B}
    assert list(columns.items()) == list(joined(a=a, b=B, c=C).items())
    assert strands == list(map(known.get, zip(columns["chrom"], columns["pos"], strict=True)))
    n_in_all = len({call[:2] for call in a} & set(known) & {call[:2] for call in C})
    assert f"have {len(strands):,} sites, of which {n_in_all} are in every file" in notes
    assert "'b.bed': The file was read as bedMethyl" in notes
    assert "respelled" in notes


def test_a_window_does_not_grow_with_the_files(monkeypatch):
    monkeypatch.setattr(chunking, "PIECE_ROWS", 200)
    sizes, numbered = [], windows._numbered
    monkeypatch.setattr(windows, "_numbered", lambda keys: sizes.append(len(keys)) or numbered(keys))
    samples = {f"s{seed}": sample(seed, 0.9 - seed / 10) for seed in range(8)}
    assert read(*(file(name, calls) for name, calls in samples.items()))[0] == joined(**samples)
    assert max(sizes) <= 200


@pytest.mark.slow
def test_the_real_replicates_are_as_pandas_joins_them():
    paths = [outside_file(f"data/imr90_{name}.cov.gz") for name in ("replicate1", "replicate2", "chr22")]
    frames = []
    for path in paths:
        own, name = pd.read_csv(path, sep="\t", names=["chrom", "pos", *"epmu"], index_col=[0, 1]), path.name[:-7]
        frames.append(pd.DataFrame({f"methylated_{name}": own["m"], f"total_{name}": own["m"] + own["u"]}))
    expected = pd.concat(frames[:2], axis=1).fillna(0).sort_index().reset_index()
    assert read(*paths[:2])[0] == expected.to_dict("list")
    assert "Are they of one assembly" in refusal(paths[0], paths[2])  # one cell line, in other coordinates


def test_each_real_tools_file_joins_a_part_of_itself():
    for path in sorted(outside_file("formats/genomics").iterdir()):
        alone = asaem.read_table(path).frame
        alone.sample(fraction=0.7, seed=0).select("chrom", "pos", "methylated", "total").write_parquet("part")
        frame = asaem.read_table([path, "part"], samples="x,y").frame
        assert frame.rename({"methylated_x": "methylated", "total_x": "total"}).select(alone.columns).equals(alone)
        assert frame["total_y"].sum() == pl.read_parquet("part")["total"].sum()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("liver.cov.gz", "liver"),
        ("WT.rep1.deduplicated.bismark.cov.gz", "WT.rep1"),
        ("a.CpG_report.txt.bz2", "a"),
        ("a.CX_report.txt", "a"),
        ("run.2", "run.2"),
        ("C:\\calls\\a,b.mine", "a_b"),
    ],
)
def test_a_sample_is_named_after_its_file(name, expected):
    assert samples_of([name], ReadOptions())[0].name == expected


def test_names_that_are_given_and_one_file_alone():
    a, b = file("a.cov", A), file("b.cov", B)
    assert read(a, b, samples=["x", "y"])[0] == read(a, b, samples="x, y")[0] == joined(x=A, y=B)
    assert read(a, samples="x")[0] == joined(x=A)
    assert asaem.read_table([a]).frame.equals(asaem.read_table(a).frame)


def test_strands_are_merged_in_the_files_that_have_them(any_length):
    a = sample(1, contexts=ALL)
    paths = file("a", a, "report"), file("b", merged(B), "bedgraph"), file("c", C, "modkit")
    assert "strands merged" in refusal(*paths)
    columns, notes = read(*paths, merge_strands=True)
    assert columns == joined(("strand", "context"), a=merged(a), b=merged(B), c=merged(C))
    assert "taken for CG" in notes
    cpgs = [call for call in merged(a) if call.context == "CG"]
    expected = joined(("strand", "context"), a=cpgs, b=merged(B), c=merged(C))
    assert read(*paths, merge_strands=True, contexts="CG")[0] == expected


def test_strands_that_cannot_be_merged():
    report, cov = file("a", A, "report"), file("b", B)
    assert "'b' gives no strands to merge by" in refusal(report, cov, merge_strands=True)
    assert "which the files lack" in refusal(cov, file("c", C), merge_strands=True)
    assert "strands merged" in refusal(cov, file("c", merged(C)))


def test_contexts_are_not_guessed_for_a_file_of_all():
    columns, notes = read(file("a", A, "report"), file("b", b := sample(2, contexts=ALL)))
    assert columns["context"].count(None) == len({call[:2] for call in b} - {call[:2] for call in A})
    assert "`contexts` leaves them out" in notes


def test_the_least_coverage_holds_for_each_sample(any_length):
    a, b = ([call for call in calls if call.total >= 9] for calls in (A, B))
    assert read(file("a", A), file("b", B), min_coverage=9)[0] == joined(a=a, b=b)
    assert "leaves no site" in refusal("a", "b", min_coverage=13)


def test_regions_and_annotations_see_the_joined_sites(any_length):
    paths = file("a", a := [call for call in A if call.chrom != "chr2"]), file("b", B)
    bed = table("islands.bed", "2\t100\t900", "1\t0\t2000")
    columns = read(*paths, regions="chr2:1-1500", annotations=bed)[0]
    assert columns.pop("islands") == [int(100 < pos <= 900) for pos in columns["pos"]]
    assert columns == joined(a=[], b=[call for call in B if call.chrom == "chr2" and call.pos <= 1500])

    def inside(calls):
        return [one for one in calls if one[:2] <= ("chr1", 2000) or ("chr2", 100) < one[:2] <= ("chr2", 900)]

    assert read(*paths, within=bed)[0] == joined(a=inside(a), b=inside(B))


def test_repeats_gaps_and_labels_that_differ():
    header = f"{HEADER},strand,context,depth"
    a = table(
        "a.csv", header, "1,5,1,2,+,CpG,1", "1,5,3,4,-,CG,1", "1,9,1,1,+,CHH,1", "1,20,,3,+,,1", "1,9,2,5,+,CHH,1"
    )
    b = table("b.csv", header, "1,5,0,7,-,CG,1", "1,9,6,6,+,CHG,1", "1,20,1,8,.,CHH,1")
    frame, notes = asaem.read_table([a, b])
    assert sorted(frame.drop("chrom").rows()) == [
        (5, 1, 2, 0, 0, "+", "CG"),
        (5, 3, 4, 0, 7, "-", "CG"),
        (9, 0, 0, 6, 6, "+", "CHG"),
        (9, 3, 6, 0, 0, "+", "CHH"),
        (20, 0, 0, 1, 8, "+", "CHH"),
    ]
    for part in ("1 row(s) repeat a site", "1 site(s) that lack a count", "different contexts at 1", "'depth'"):
        assert part in " ".join(notes)


def test_chromosomes_that_only_look_alike():
    a = table("a.csv", HEADER, "chr1,5,1,2", "1,5,3,4", "chrM,7,1,1", "Pt,1,1,1")
    b = table("b.csv", HEADER, "1,5,0,7", "MT,7,2,2", "chrC,1,0,1")
    columns, notes = read(a, b)
    assert columns["chrom"] == ["1", "Pt", "chr1", "chrC", "chrM"]
    assert (columns["total_a"], columns["total_b"]) == ([4, 1, 2, 0, 1], [7, 0, 0, 1, 2])
    assert "'b.csv' has sites on 'chrC' and 'a.csv' on 'chr1', 'Pt'" in notes


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (A, B),
        (merged(A), merged(B)),
        (sample(1, contexts=ALL), sample(2, contexts=ALL)),
        (sample(1, 1, ALL), B),
        (A, sample(2, 0.2)),
    ],
    ids=["both strands", "merged", "all contexts", "all and CG", "sparse"],
)
def test_files_that_are_off_by_one(first, second, step):
    assert read(file("a", first), file("b", second))[0] == joined(a=first, b=second)
    high, low = "ba"[::step]
    assert f"of '{high}' are one higher than those of '{low}'" in refusal("a", file("b", moved(second, step)))


def test_the_mend_that_a_refusal_names_works():
    paths = file("a", A, "report"), file("b", merged(B), "merge_cpg")
    assert "`merge_strands=true`" in (message := refusal(*paths))
    assert "`per_sample=b:zero_based=false`" in message
    assert "`per_sample=b:zero_based=false`" in refusal(*paths, merge_strands=True)
    assert "per_sample=SAMPLE:format" in refusal(*paths, merge_strands=True, format="xlsx")
    columns = read(*paths, merge_strands=True, per_sample="b:zero_based=false")[0]
    assert columns == joined(("strand", "context"), a=merged(A), b=merged(B))


def test_files_that_share_too_little():
    a, left = file("a", A), [call for call in B if call.pos < 1000]
    right = [call for call in C if call.pos > 1000]
    assert "share none of their" in refusal(file("left", left), file("right", right))
    columns, notes = read("left", "right", force_join=True)
    assert (columns, "only because of `force_join`" in notes) == (joined(left=left, right=right), True)
    assert "share only" in read(file("b", sample(4, 0.3)), file("c", sample(5, 0.3)))[1]
    assert "share only" not in read(a, "left")[1]
    accessions = [call._replace(chrom=f"NC_{call.chrom}") for call in B]
    assert "spell their chromosomes alike" in refusal(a, file("b", accessions))
    genomes = [file(str(genome), sample(1, contexts=ALL, genome=genome), "report") for genome in (0, 1)]
    assert "give different strands" in refusal(*genomes)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["date,close", "2024-01-02,1.5"], "Only methylation calls can be joined"),
        ([""], ""),
        (["chrom,pos,methylated_x,total_x", "chr1,1,1,1"], "It holds joined samples already"),
        ([HEADER, "chr1,1,1,1", "chr1,2,3,2"], "Row 2 has more methylated reads than reads"),
        ([HEADER, "chr1,1,0.5,1"], "Row 1 needs a whole number"),
        ([HEADER, "chr1,1,1,1", "chr1,,1,1", "chr1,3,1,1"], "Row 2 needs a whole number"),
        ([HEADER, "chr1,1e18,1,1"], "Row 1 needs a whole number"),
        ([HEADER, "chr1,1,1,1", ",2,1,1", "chr1,3,1,1"], "Row 2 has no chromosome"),
        ([HEADER, "chr1,1,few,1"], "The column 'methylated' must hold numbers"),
    ],
)
def test_a_file_that_is_no_calls_is_named(lines, cause):
    assert refusal(file("a", A), table("b.csv", *lines)).startswith(f"'b.csv': {cause}")


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        ([], {}, "Give from 1 to 100 files"),
        (["a.cov"] * 101, {}, "Give from 1 to 100 files"),
        (["a.cov", "a.cov"], {}, "'a.cov' comes twice"),
        (["a.cov", "A.txt"], {}, "would both be the sample 'a'"),
        (["a.cov", ".cov"], {}, "File 2 has no name"),
        (["a.cov", "a.cov"], {"samples": "x,y"}, "'x' and 'y' hold the very same calls"),
        (["a.cov", "copy"], {}, "'a.cov' and 'copy' hold the very same calls"),
        (["a.cov", "b"], {"samples": "x"}, "1 name(s) for 2 file(s)"),
        (["a.cov", "b"], {"samples": "x,X"}, "'X' comes twice"),
        (["a.cov", "b"], {"samples": "x,"}, "a name has from 1"),
        (["a.cov", "b"], {"keep_order": True}, "in genome order"),
        (["a.cov", "b"], {"contexts": "CG"}, "needs the column 'context'"),
        (["a.cov", "b"], {"per_sample": "b"}, "give SAMPLE:OPTION=VALUE"),
        (["a.cov", "b"], {"per_sample": "c:format=csv"}, "no sample 'c'"),
        (["a.cov", "b"], {"per_sample": "b:regions=chr1"}, "cannot differ"),
        (["a.cov", "b"], {"per_sample": "b:zero_based=perhaps"}, "zero_based"),
        (["a.cov"], {"per_sample": "a:format=csv"}, "it is for joined files"),
    ],
)
def test_names_and_options_that_are_refused(names, options, cause):
    file("a.cov", A), file("b", B), file("copy", A[::-1], "report")
    assert cause in refusal(*names, **options)


def test_the_limits_hold_for_the_files_together():
    paths = file("a", A), file("b", B)
    most_rows = max(len(A), len(B))
    for limits in (
        Limits(max_file_bytes=max(path.stat().st_size for path in paths)),
        Limits(max_rows=most_rows),
        Limits(max_cells=4 * most_rows),
        Limits(max_columns=5),
    ):
        for path in paths:
            with open_sheet(path, ReadOptions(), limits, None):
                pass
        with pytest.raises(TooLargeError), open_sheet(list(map(Input.of, paths)), ReadOptions(), limits, None):
            pass
