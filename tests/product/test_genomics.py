"""From a file of calls to tracks, by the command and by the service, checked with bedtools."""

import gzip
import io
import json
import shutil
import subprocess

import polars as pl
import pytest

import asaem
from asaem_client import ApiError, Client
from asaem_service.cli import main
from tests.support.environment import big_wig_reader, unavailable
from tests.support.fitting import QUICK
from tests.support.preloaded import preloaded
from tests.support.simulated import methylome

CALLS, _, IS_LOW = methylome(1200)


def bedtools(*arguments):
    if shutil.which("bedtools") is None:
        unavailable("bedtools is not installed")
    return subprocess.run(["bedtools", *arguments], capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = pl.DataFrame(CALLS).with_columns(low=IS_LOW, rest=pl.col("total") - pl.col("methylated"))
    lines = calls.select(
        "chrom",
        "pos",
        pl.col("pos").alias("end"),
        (100 * pl.col("methylated") / pl.col("total")).alias("share"),
        "methylated",
        "rest",
    )
    pl.concat([lines, lines[:3]]).write_csv("calls.cov", separator="\t", include_header=False)
    islands = calls.with_columns(run=pl.col("low").rle_id()).filter("low").group_by("chrom", "run", maintain_order=True)
    islands.agg(start=pl.col("pos").min() - 1, end=pl.col("pos").max()).drop("run").write_csv(
        "islands.bed", separator="\t", include_header=False
    )
    return tmp_path


def test_the_command_writes_tracks_that_bedtools_takes(folder):
    assert main(["select", "calls.cov", "--recipe", "methylation", "--threads", "2"]) == 0
    (folder / "genome").write_text("chr1\t9000000\nchr2\t9000000\n")
    for action, name in (("decode", "states.bed"), ("decode", "rates.bedgraph.gz"), ("regions", "low.bed")):
        assert main([action, "model.json", "calls.cov", "-o", name]) == 0
        assert {line.split()[-1] for line in bedtools("merge", "-i", name, "-d", "-1", "-c", "1", "-o", "count")} == {
            "1"
        }
        assert bedtools("intersect", "-a", name, "-b", "islands.bed", "-sorted", "-g", "genome")
    assert float(bedtools("jaccard", "-a", "low.bed", "-b", "islands.bed")[1].split()[2]) > 0.9
    for line in bedtools("intersect", "-a", "low.bed", "-b", "rates.bedgraph.gz", "-c"):
        assert line.split()[6] == line.split()[-1]

    assert main(["regions", "model.json", "calls.cov", "--browser", "-o", "browser.bed"]) == 0
    full, standard = ((folder / name).read_text().splitlines() for name in ("low.bed", "browser.bed"))
    assert [line.split("\t") for line in standard] == [line.split("\t")[:6] for line in full]

    assert main(["decode", "model.json", "calls.cov", "-o", "rates.bw", "--chrom-sizes", "genome"]) == 0
    drawn = [
        line.split() for line in gzip.decompress((folder / "rates.bedgraph.gz").read_bytes()).decode().splitlines()
    ]
    with big_wig_reader().open("rates.bw") as file:
        assert file.chroms() == {"chr1": 9_000_000, "chr2": 9_000_000}
        stored = [number for chrom in file.chroms() for record in file.records(chrom) for number in record]
    assert stored == pytest.approx([float(cell) for line in drawn for cell in line[1:]], rel=1e-7)
    model = asaem.Model.from_json((folder / "model.json").read_text())
    assert float(drawn[-1][3]) == pytest.approx(model.decode(CALLS)["site_rate"][-1])

    command = [*preloaded(), "regions", "model.json", "-", "--format", "bed", "-o", "-"]
    piped = subprocess.run(
        command, input=gzip.compress((folder / "calls.cov").read_bytes()), capture_output=True, check=True
    )
    assert piped.stdout == (folder / "low.bed").read_bytes()
    assert main(["regions", "model.json", "calls.cov", "--threshold", "1e-9", "--fdr", "1e-300", "-o", "none.bed"]) == 0
    assert (folder / "none.bed").read_text() == ""


def test_a_sites_place_is_no_candidate_by_default(capsys):
    flags = ["--response", "methylated", "--trials", "total", "--family", "binomial", "--states", "2", "--threads", "1"]
    assert main(["select", "calls.cov", *flags, "--decay", "--max-gap", "5000", "--model", "-"]) == 0
    model = json.loads(capsys.readouterr().out)
    assert (model["spec"]["order"], model["spec"]["max_gap"], model["emission_terms"]) == ("pos", 5000, [])


def test_the_service_gives_what_the_library_does(embedded, folder):
    calls = asaem.read_table("calls.cov", annotations="islands.bed").frame
    model = asaem.select(calls, recipe="methylation", search=QUICK)
    with Client(embedded.url) as client:
        dataset = client.upload("calls.cov", annotations=[folder / "islands.bed"])["id"]
        model_id = client.wait(client.submit(dataset, recipe="methylation", search=QUICK)["id"])["model_id"]
        assert client.model(model_id) | {"id": None} == model.to_dict()
        assert client.regions(model_id, dataset, kind="high", fdr=0.5)["columns"] == model.regions(
            calls, "high", fdr=0.5
        ).table.to_dict(as_series=False)
        with pytest.raises(ApiError, match="holds no intervals"):
            client.upload("calls.cov", within=dataset)
    assert model.emission_terms == ["islands"]

    def track(action, kind):
        reply = embedded.http.post(
            f"/v1/models/{model_id}/{action}", json={"dataset_id": dataset}, headers={"Accept": kind}
        )
        assert reply.status_code == 200
        return reply.content

    assert track("regions", "text/x-bed").count(b"\tlow_") == 8
    with big_wig_reader().open(io.BytesIO(track("decode", "application/x-bigwig"))) as file:
        assert len(list(file.records("chr2"))) == 600
    path = {"annotations": str(folder / "islands.bed")}  # the service opens no path for a caller
    problem = embedded.refused("POST", "/datasets", params=path, content=(folder / "calls.cov").read_bytes())
    assert "format=intervals" in problem["detail"]
