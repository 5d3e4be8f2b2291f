"""Calls are joined alike by the route, the client, the command and the console."""

import io
import json
import re
from pathlib import Path

import httpx
import polars as pl
import pytest

import asaem
from asaem_client import ApiError, Client
from asaem_service.cli import main
from tests.support.calls_files import joined, merged, sample, written
from tests.support.deployment import Deployment
from tests.support.genome import MODEL, calls, upload
from tests.support.preloaded import preloaded

A, B = sample(1), sample(2)
FILES = ["a.cov", "b.cov"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(Path("a.cov"), A), written(Path("b.cov"), B)


def form(*names):
    return [("file", (name, Path(name).read_bytes())) for name in names]


def rows(service, dataset_id):
    reply = service.http.get(f"/v1/datasets/{dataset_id}/rows", headers={"Accept": "application/vnd.apache.parquet"})
    return pl.read_parquet(io.BytesIO(reply.content)).to_dict(as_series=False)


def test_several_files_in_one_upload(embedded):
    dataset = embedded.call("POST", "/datasets", 201, files=form(*FILES))
    assert (dataset["name"], rows(embedded, dataset["id"])) == ("a.cov, b.cov", joined(a=A, b=B))
    assert embedded.call("POST", "/datasets", 201, files=form("a.cov"))["name"] == "a.cov"
    assert embedded.refused("POST", "/datasets", files=form("a.cov", "a.cov"))["field"] == "samples"
    assert embedded.refused("POST", "/datasets", files=form("a.cov"), data={"file": "text"})["field"] == "file"
    assert (
        "'empty'" in embedded.refused("POST", "/datasets", files=[*form("a.cov"), ("file", ("empty", b""))])["detail"]
    )
    assert "100" in embedded.refused("POST", "/datasets", 400, files=form(*["a.cov"] * 101))["detail"]


def test_the_client_joins_files_and_stored_datasets(embedded):
    odd = Path("b.cov").rename('lever "å".cov')
    Path("first.bed").write_text("chr1\t0\t9000\n")
    with Client(embedded.url) as client:
        dataset = client.upload(["a.cov", odd], annotations="first.bed")
        expected = joined(**{"a": A, "lever _å_": B})
        assert rows(embedded, dataset["id"]) == expected | {"first": [int(one == "chr1") for one in expected["chrom"]]}
        ids = [client.upload(path)["id"] for path in ("a.cov", odd)]
        assert rows(embedded, client.join(ids, samples=["x", "y"])["id"]) == joined(x=A, y=B)
        for others, options, cause in (
            ([ids[0]], {}, "comes twice"),
            ([dataset["id"]], {}, "joined samples already"),
            (["ds_none"], {}, "ds_none"),
            ([ids[1]], {"zero_based": True}, "read already"),
        ):
            with pytest.raises(ApiError, match=cause):
                client.join([ids[0], *others], **options)
    assert embedded.refused("POST", "/datasets", params={"join": ids}, content=b"1")["field"] == "join"


def test_stored_datasets_of_several_chunks(embedded):
    ids = [upload(embedded, calls()), upload(embedded, calls()[::2])]
    columns = rows(embedded, embedded.call("POST", "/datasets", 201, params={"join": ids, "samples": "a,b"})["id"])
    totals = calls()["total"].to_list()
    assert (columns["total_a"], columns["total_b"][::2], any(columns["total_b"][1::2])) == (totals, totals[::2], False)


def test_the_upload_limit_holds_for_the_files_together(tmp_path):
    with Deployment(
        tmp_path, preloaded(), workers=0, max_upload_bytes=Path("a.cov").stat().st_size * 3 // 2
    ).start() as service:
        service.call("POST", "/datasets", 201, files=form("a.cov"))
        assert "ASAEM_MAX_UPLOAD_BYTES" in service.refused("POST", "/datasets", 413, files=form(*FILES))["detail"]


def test_the_console_takes_several_files(embedded):
    written(Path("a.txt"), A, "report"), written(Path("b.txt"), merged(B))
    with httpx.Client(base_url=embedded.url, headers={"Origin": embedded.url}, timeout=120) as http:
        assert re.search(r'<input type="file"[^>]* multiple', http.get("/").text)
        refused = http.post("/console/datasets", files=form("a.txt", "b.txt"), data={"samples": ""})
        assert (refused.status_code, "strands merged" in refused.text) == (422, True)
        fields = {"samples": "x, y", "merge_strands": "true", "per_sample": "", "min_coverage": ""}
        page = http.post("/console/datasets", files=form("a.txt", "b.txt"), data=fields, follow_redirects=True)
    assert "methylated_y" in page.text
    assert rows(embedded, page.url.path.rpartition("/")[2]) == joined(("strand", "context"), x=merged(A), y=merged(B))


def test_the_command_takes_several_paths(embedded, capsys, monkeypatch):
    document = MODEL | {"spec": MODEL["spec"] | {"response": "methylated_y", "trials": "total_y"}}
    Path("given.json").write_text(json.dumps(document))
    names = ["--read", "samples=x", "--read", "samples=y"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("b.cov").read_bytes())))
    assert main(["decode", "given.json", "a.cov", "-", *names, "-o", "states.csv"]) == 0
    expected = asaem.Model(document).decode(joined(x=A, y=B))["smoothed_1"]
    assert pl.read_csv("states.csv")["smoothed_1"].to_list() == pytest.approx(list(expected))

    flags = "--response methylated_b --trials total_b --family binomial --states 1 --candidates none --threads 1 --json"
    for where in ([], ["--url", embedded.url]):
        capsys.readouterr()
        assert main(["select", *FILES, *flags.split(), *where]) == 0
        assert "Joined by site" in capsys.readouterr().err
        assert "a.cov, b.cov" in Path("report.html").read_text()

    for command, cause in (
        (["decode", "given.json", *FILES, "-o", "b.cov", "--format", "csv"], "one of the data files"),
        (["select", *FILES, *flags.split(), "--model", "b.cov"], "one of the data files"),
        (["decode", "given.json", "-", "-"], "standard input"),
        (["decode", "-", "a.cov", "-"], "standard input"),
        (["decode", "given.json", "a.cov", "absent.cov"], "absent.cov: No such file"),
    ):
        assert (main(command), cause in capsys.readouterr().err) == (2, True)
