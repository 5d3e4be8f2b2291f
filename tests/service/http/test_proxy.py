"""Behind a real nginx: its limit on headers, and a path prefix."""

import io
import json
import re

import httpx
import numpy as np
import polars as pl
import pytest

from asaem_client import Client
from asaem_service.http.field_headers import field_headers
from asaem_service.http.prefix import OWN_ROOTS
from asaem_worker.settings import Settings
from tests.support.deployment import Deployment
from tests.support.preloaded import preloaded
from tests.support.proxies import from_the_manual, nginx

KEY = "a-key-for-the-proxy-test"
CSV, PARQUET = "text/csv", "application/vnd.apache.parquet"
MODEL = {
    "format_version": 1,
    "spec": {"response": "y", "sequence": "name"},
    "parameters": {
        "initial": [0.5, 0.5],
        "emission": [{"intercept": 0.0, "sd": 1.0}, {"intercept": 2.0, "sd": 1.0}],
        "transition": [[{"intercept": 0.0}, {"intercept": -2.0}], [{"intercept": 0.0}, {"intercept": 2.0}]],
    },
}
OTHER_LOCATIONS = """
    location / { proxy_pass http://127.0.0.1:8000; }
    location /lab/kept/ {
        proxy_pass http://127.0.0.1:8000;
        proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-Prefix /lab/kept/;
    }
"""


@pytest.fixture(scope="module")
def proxy(embedded):
    with nginx(embedded, from_the_manual("nginx") + OTHER_LOCATIONS) as url, httpx.Client(base_url=url) as http:
        http.timeout = 180
        yield http


@pytest.fixture(scope="module")
def model(embedded):
    return embedded.call("POST", "/models", 201, json=MODEL)["id"]


def one_row_each(n_sequences):
    values = np.random.default_rng(0).normal(size=n_sequences)
    return {"name": [f"stock {index}" for index in range(n_sequences)], "y": values.tolist()}


@pytest.mark.parametrize("n_sequences", [1, 30, 60, 150, 1500])
def test_any_number_of_sequences_passes_default_nginx_with_its_cursor(proxy, model, n_sequences):
    def predict(kind, **fields):
        body = {"data": {"columns": one_row_each(n_sequences)}, **fields}
        headers = {"Accept": kind, "X-Request-Id": "x" * 100}
        return proxy.post(f"/v1/models/{model}/predict", json=body, headers=headers).raise_for_status()

    def going_on(cursor):
        return predict("application/json", cursor=cursor).json()["columns"]["mean"]

    cursor = predict("application/json").json()["cursor"]
    as_csv, as_parquet = predict(CSV), predict(PARQUET)
    for reply in (as_csv, as_parquet):
        if n_sequences <= 100:
            assert going_on(reply.headers["asaem-cursor"]) == going_on(cursor) != going_on(None)
            assert "asaem-omitted" not in reply.headers
        else:
            assert (reply.headers.get("asaem-cursor"), reply.headers["asaem-omitted"]) == (None, "cursor")
            assert "cursor_column" in json.loads(reply.headers["asaem-notes"])[0]
    assert json.loads(pl.read_parquet_metadata(io.BytesIO(as_parquet.content))["asaem"])["cursor"] == cursor
    with_column = pl.read_csv(predict(CSV, cursor_column=True).content)
    assert with_column["cursor"].to_list() == [None] * (n_sequences - 1) + [cursor]
    assert with_column.drop("cursor").equals(pl.read_csv(as_csv.content))


def test_notes_that_do_not_fit_are_named():
    notes = [f"{index} {'é' * 100}" for index in range(20)]
    headers = field_headers({"model_id": "m", "notes": notes, "cursor": None}, 4096)
    assert (json.loads(headers["Asaem-Notes"]), headers["Asaem-Omitted"]) == (notes[:5], "notes")
    assert "Asaem-Omitted" not in field_headers({"model_id": "m", "notes": notes}, 16384)


def test_the_client_feeds_a_long_cursor_under_a_prefix(proxy, model):
    rows = one_row_each(2000)
    with Client(str(proxy.base_url.join("/asaem"))) as client:
        feed = client.feed(model, start="initial")
        feed.update(rows)
        whole = client.predict(model, {name: values * 2 for name, values in rows.items()})
        assert feed.update(rows)["columns"]["mean"] == pytest.approx(whole["columns"]["mean"][2000:])


def assert_stays_under(http, prefix):
    """Follows the API's and the console's addresses, as a browser would."""

    def led_to(response):
        assert response.headers["location"].startswith(f"{prefix}/"), response.headers["location"]
        return http.get(response.headers["location"]).raise_for_status()

    content, origin = b"y\n" + b"\n".join(b"%d" % (row % 7) for row in range(60)), {"Origin": str(http.base_url)}
    dataset = led_to(http.post(f"{prefix}/v1/datasets", content=content)).json()["id"]
    job = {"dataset_id": dataset, "spec": {"response": "y", "states": 1}, "search": {"threads": 1}}
    job_id = led_to(http.post(f"{prefix}/v1/jobs", json=job)).json()["id"]
    assert "items" in led_to(http.get(f"{prefix}/v1/jobs/?page_size=1")).json()
    pages = [
        http.get(f"{prefix}/"),
        http.get(f"{prefix}/docs"),
        led_to(http.post(f"{prefix}/console/datasets", files={"file": content}, headers=origin)),
        led_to(http.post(f"{prefix}/console/jobs/{job_id}/cancel", headers=origin)),
        http.get(f"{prefix}/console/jobs/none"),
    ]
    for page in pages:
        found = re.findall(r"""(href=|src=|action=|data-events=|url: )["'](?!data:)([^"']+)""", page.text)
        assert found
        assert [address for _, address in found if not address.startswith(f"{prefix}/")] == []
    for address in re.findall(r'(?:src|href)="(/[^"]+)"', pages[1].text + pages[2].text):
        http.get(address).raise_for_status()
    assert http.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": prefix}]


@pytest.mark.parametrize("prefix", ["/asaem", "/lab/kept"])
def test_a_forwarded_prefix_whether_stripped_or_kept(proxy, prefix):
    assert_stays_under(proxy, prefix)
    assert "servers" not in proxy.get("/openapi.json").json()


def test_a_prefix_from_the_settings_and_its_cookie(tmp_path):
    stripping = "location /set/ { proxy_pass http://127.0.0.1:8000/; proxy_set_header Host $http_host; }"
    with Deployment(tmp_path, preloaded(), path_prefix="/set/", api_key=KEY, workers=0).start() as service:
        with nginx(service, stripping) as url, httpx.Client(base_url=url, timeout=180) as http:
            assert 'action="/set/console/sign-in"' in http.get("/set/").raise_for_status().text
            assert http.post("/set/console/sign-in", data={"key": KEY}).headers["location"] == "/set/"
            assert [cookie.path for cookie in http.cookies.jar] == ["/set"]
            http.headers["X-Forwarded-Prefix"] = "/outranked"
            assert_stays_under(http, "/set")
            http.post("/set/console/sign-out")
            assert http.get("/set/v1/jobs").status_code == 401
        beside_another = {"Cookie": f"asaem_key={KEY}; asaem_key=that-of-a-service-at-the-root"}
        assert "Sign out" in service.http.get("/set", headers=beside_another).text


@pytest.mark.parametrize("path", ["/v1/jobs/", "/v1/v1/jobs/"])
def test_a_prefix_may_look_like_a_route(embedded, path):
    assert embedded.http.get(path, headers={"X-Forwarded-Prefix": "/v1"}).headers["location"] == "/v1/v1/jobs"


def test_proxies_in_a_chain_each_add_a_prefix(embedded):
    assert 'href="/a/b/docs"' in embedded.http.get("/", headers={"X-Forwarded-Prefix": "/a, /b"}).text


def test_every_route_begins_as_the_prefix_expects(embedded):
    paths = embedded.http.get("/openapi.json").json()["paths"]
    assert {path.split("/")[1] for path in paths} <= set(OWN_ROOTS)


@pytest.mark.parametrize("prefix", ["asaem", "//host", "https://host/a", "/a/../b", "/a'b", "/a;b", "/" + "a" * 200])
def test_a_prefix_that_is_no_plain_path_is_refused(embedded, prefix):
    problem = embedded.refused("GET", "/jobs", 400, headers={"X-Forwarded-Prefix": prefix})
    assert problem["detail"].startswith("X-Forwarded-Prefix: it must be a path")
    with pytest.raises(ValueError, match="it must be a path"):
        Settings(path_prefix=prefix)
