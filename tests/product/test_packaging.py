"""The wheel, the kernel cache, and the containers' commands."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from importlib import metadata
from pathlib import Path

import yaml
from numba.core.caching import UserProvidedCacheLocator

import asaem
from asaem.compilation import warm_up_fitting, warm_up_serving
from asaem.kernels.compiler import cache_directory
from tests.support.deployment import Deployment
from tests.support.environment import ROOT, clean_environment
from tests.support.preloaded import preloaded, preloaded_path
from tests.support.servers import fresh_database, wait_until
from tests.support.simulated import true_spec, two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=200)
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PACKAGES = {"asaem", "asaem_store", "asaem_migrations", "asaem_worker", "asaem_service", "asaem_client"}


def share_kernels(package, cache):
    """Numba keeps code by the folder of its source, so another copy of the package would compile it all again."""
    warm_up_fitting()
    warm_up_serving()
    subfolder = UserProvidedCacheLocator.get_suitable_cache_subpath
    for marker in package.rglob("__init__.py"):
        own = cache_directory() / subfolder(str(Path(asaem.__file__).parent / marker.relative_to(package)))
        if own.exists():
            shutil.copytree(own, cache / cache_directory().name / subfolder(str(marker)))


def test_the_wheel_runs_a_job_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    site = next((tmp_path / "venv").glob("lib/*/site-packages"))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0] for name in wheel.namelist() if "dist-info" not in name} == PACKAGES
        wheel.extractall(site)
    # The dependencies come from this environment; its own .pth files, and so the checkout, are not read.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    installed = set(site.rglob("*"))
    share_kernels(site / "asaem", tmp_path / "cache")

    with Deployment(
        tmp_path, [tmp_path / "venv/bin/python", "-m", "asaem_service"], cache_dir=tmp_path / "cache", workers=1
    ) as service:
        service.environment |= {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": ""}
        job_id = service.start().submit(service.upload(TABLE), SPEC, search={"threads": 2})
        assert service.model_of(job_id) | {"id": None} == asaem.select(TABLE, SPEC, search={"threads": 2}).to_dict()
        assert "2 states" in service.http.get(f"/v1/jobs/{job_id}/report").text
    assert set(site.rglob("*")) == installed


def test_the_client_builds_alone_and_needs_only_httpx_and_tqdm(tmp_path, embedded):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT / "client", check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    (distribution,) = metadata.distributions(path=[str(wheel)])
    assert (distribution.requires, distribution.version) == (["httpx>=0.28", "tqdm>=4.66"], asaem.__version__)
    code = f"""
import sys
sys.path.insert(0, {str(wheel)!r})
sys.modules.update(dict.fromkeys(["asaem", "numpy", "polars", "pandas", "pyarrow", "pydantic"]))
import asaem_client
client = asaem_client.Client("http://127.0.0.1:{embedded.port}")
dataset = client.upload({{"y": {TABLE["y"].tolist()}}})
job = client.wait(client.submit(dataset["id"], {{"response": "y", "states": 2}})["id"])
print(".whl" in asaem_client.__file__, len(client.forecast(job["model_id"], horizon=3)["columns"]["mean"]))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True 3\n"


def test_a_later_start_compiles_nothing():
    warm_up_fitting()
    warm_up_serving()
    code = "from asaem.compilation import *; warm_up_fitting(); warm_up_serving()"
    log = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}, text=True)
    assert ("data loaded" in log, "data saved" in log) == (True, False)


def test_with_nowhere_to_keep_a_cache_it_uses_a_private_folder(tmp_path):
    (tmp_path / "file").touch()
    environment = clean_environment(cache_dir=tmp_path / "file/cache") | dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file")
    )
    code = "from asaem.kernels.compiler import cache_directory as folder; print(oct(folder().stat().st_mode & 0o777))"
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "0o700\n"


def test_the_compose_file_is_valid_and_closed():
    subprocess.run(
        [
            sys.executable,
            "-m",
            "check_jsonschema",
            "--builtin-schema",
            "vendor.compose-spec",
            ROOT / "docker-compose.yml",
        ],
        check=True,
    )
    assert [name for name, service in COMPOSE.items() if "ports" in service] == ["api"]
    assert all(
        "healthcheck" in service and ("user" in service or service["build"] == ".") for service in COMPOSE.values()
    )
    assert re.search("^USER asaem$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    secrets = [
        value
        for service in COMPOSE.values()
        for name, value in service.get("environment", {}).items()
        if re.search("PASSWORD|KEY", name)
    ]
    assert len(secrets) == 4
    assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)


def test_the_containers_commands_and_health_checks(tmp_path, postgres_url, redis_url):
    """As written in docker-compose.yml, but on loopback and a free port."""
    api, worker = COMPOSE["api"], COMPOSE["worker"]
    assert json.dumps(api["command"]) in (ROOT / "Dockerfile").read_text()
    with (
        fresh_database(postgres_url) as url,
        Deployment(
            tmp_path, preloaded(), database_url=url, broker_url=redis_url, api_key="k" * 20, workers=1
        ) as service,
    ):
        assert {name for name in api["environment"] if name.startswith("ASAEM_")} <= set(service.environment)

        def local(words):
            return [word.replace("8000", str(service.port)).replace("0.0.0.0", "127.0.0.1") for word in words]

        def is_healthy(container):
            environment = service.environment | {"PATH": preloaded_path()}
            return (
                subprocess.run(
                    local(container["healthcheck"]["test"][1:]), env=environment, capture_output=True, check=False
                ).returncode
                == 0
            )

        assert not is_healthy(api)
        service.api = service.spawn(*local(api["command"]))
        service.wait_for_api()
        assert (is_healthy(api), is_healthy(worker)) == (True, False)
        service.spawn(*worker["command"])
        service.refused("GET", "/jobs", 401)
        service.http.headers["Authorization"] = f"Bearer {'k' * 20}"
        assert service.model_of(service.submit(service.upload(TABLE), true_spec(SPEC)))["n_states"] == 2
        wait_until(lambda: is_healthy(worker))
