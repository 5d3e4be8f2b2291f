"""Programs written against a release keep working, and what it stored opens whole."""

import contextlib
import copy
import json
import shutil

import pytest
import sqlalchemy as sa

import asaem
from asaem_migrations import upgrade
from asaem_store.database import Database
from tests.support.deployment import Deployment
from tests.support.preloaded import preloaded
from tests.support.servers import fresh_database
from tests.support.snapshot import FOLDER, KEY

RELEASES = sorted(path for path in FOLDER.iterdir() if path.is_dir())
RELEASED_SCHEMA = json.loads((FOLDER / "openapi.json").read_text())
LOWER_BOUNDS, UPPER_BOUNDS = (
    ("minimum", "exclusiveMinimum", "minLength", "minItems"),
    ("maximum", "exclusiveMaximum", "maxLength", "maxItems"),
)
ECHOED = {"sequence"}  # in a reply it has a newer type only if the request gave it one
ALWAYS_WRITTEN = {"response", "emission"}  # a request may now do without them, and it shares its schema with replies


class Comparison:
    """What a program written against the old OpenAPI schema would trip over in the new."""

    def __init__(self, old, new):
        self._old, self._new, self._open = old, new, set()

    def breaks(self):
        for path, methods in self._old["paths"].items():
            for method, old in methods.items():
                new = self._new["paths"].get(path, {}).get(method)
                yield from (
                    f"{method} {path}: {found}" for found in (self._operation(old, new) if new else ["is gone"])
                )

    def _operation(self, old, new):
        def parameters(operation):
            listed = operation.get("parameters", [])
            return {
                "properties": {one["name"]: one["schema"] for one in listed},
                "required": [one["name"] for one in listed if one.get("required")],
            }

        yield from self._schema(parameters(old), parameters(new), is_sent=True)
        messages = [(old.get("requestBody", {}), new.get("requestBody", {}), True)]
        messages += [(reply, new["responses"].get(status), False) for status, reply in old["responses"].items()]
        for before, after, is_sent in messages:
            if after is None or set(before.get("content", {})) - set(after.get("content", {})):
                yield "a reply or a format is gone"
                continue
            for kind, content in before.get("content", {}).items():
                yield from self._schema(content.get("schema", {}), after["content"][kind].get("schema", {}), is_sent)

    def _schema(self, old, new, is_sent):
        """All that could be sent must still be taken; all that can now come back must have been possible."""
        olds, news = self._branches(old, self._old), self._branches(new, self._new)
        if is_sent and "default" in old and not holds(new.get("default"), old["default"]):
            yield "its default changed"
        for one in olds if is_sent else news:
            pairs = [(one, other) if is_sent else (other, one) for other in (news if is_sent else olds)]
            yield from min((list(self._branch(*pair, is_sent)) for pair in pairs), key=len)

    def _branch(self, old, new, is_sent):
        if (pair := (id(old), id(new))) not in self._open:  # a feature can be made of features
            self._open.add(pair)
            yield from self._differences(old, new, is_sent)
            self._open.remove(pair)

    def _differences(self, old, new, is_sent):
        if old.get("type") != new.get("type"):
            yield from ["its type changed"] * 100
        if is_sent:
            narrower = [name for name in LOWER_BOUNDS if new.get(name, -1e400) > old.get(name, -1e400)]
            narrower += [name for name in UPPER_BOUNDS if new.get(name, 1e400) < old.get(name, 1e400)]
            taken, still = (one.get("enum", [one["const"]] if "const" in one else None) for one in (old, new))
            narrower += ["enum"] * (still is not None and not set(taken or [object()]) <= set(still))
            narrower += ["pattern"] * ("pattern" in new and new["pattern"] != old.get("pattern"))
            yield from (f"its {name} is stricter" for name in narrower)
        before, after = set(old.get("required", [])), set(new.get("required", []))
        after |= set() if is_sent else ALWAYS_WRITTEN
        yield from (f"whether {name} is required changed" for name in (after - before if is_sent else before - after))
        for name, schema in old.get("properties", {}).items():
            if name in ECHOED and not is_sent and name in new.get("properties", {}):
                yield from (f"{name} {one}" for one in self._schema(schema, new["properties"][name], is_sent=True))
                continue
            found = (
                self._schema(schema, new["properties"][name], is_sent)
                if name in new.get("properties", {})
                else ["is gone"]
            )
            yield from (f"{name} {one}" for one in found)
        for name in ("items", "additionalProperties"):
            if isinstance(old.get(name), dict) and isinstance(new.get(name), dict):
                yield from self._schema(old[name], new[name], is_sent)

    def _branches(self, schema, document):
        if "$ref" in schema:
            return self._branches(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
        options = schema.get("anyOf") or schema.get("oneOf")
        return [branch for option in options for branch in self._branches(option, document)] if options else [schema]


def holds(found, expected):
    """Equal, but for fields added since."""
    if isinstance(expected, dict):
        return isinstance(found, dict) and all(
            name in found and holds(found[name], value) for name, value in expected.items()
        )
    if isinstance(expected, list):
        return isinstance(found, list) and len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


@pytest.mark.parametrize("schema", sorted(FOLDER.rglob("openapi.json")), ids=lambda path: path.parent.name)
def test_the_api_breaks_no_released_program(embedded, schema):
    released, current = json.loads(schema.read_text()), embedded.http.get("/openapi.json").json()
    assert list(Comparison(released, current).breaks()) == []


@pytest.mark.parametrize(
    ("change", "is_break"),
    [
        (lambda api, types: api["paths"].pop("/v1/jobs/{job_id}/trace"), True),
        (lambda api, types: types["JobReply"]["properties"].pop("cpu_seconds"), True),
        (lambda api, types: types["JobReply"]["properties"]["progress"].update(type="string"), True),
        (lambda api, types: types["Spec"].update(required=["family"]), True),
        (lambda api, types: types["Search"]["properties"]["method"]["enum"].remove("paper"), True),
        (
            lambda api, types: types["Search"]["properties"].update(
                method={"type": "string", "const": "tuned", "default": "tuned"}
            ),
            True,
        ),
        (lambda api, types: types["Search"]["properties"]["threads"].update(maximum=9), True),
        (lambda api, types: types["Search"]["properties"]["seed"].update(default=2), True),
        (lambda api, types: types["Search"]["properties"].update(novel={"type": "string"}), False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(change, is_break):
    changed = copy.deepcopy(RELEASED_SCHEMA)
    change(changed, changed["components"]["schemas"])
    assert any(Comparison(RELEASED_SCHEMA, changed).breaks()) == is_break


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_released_documents_and_cursors_predict_as_they_did(release):
    for case in json.loads((release / "expected.json").read_text())["predictions"]:
        model = asaem.Model(case["model"])
        assert holds(model.to_dict(), case["model"])
        assert model.predict(case["data"], cursor=case["cursor"])["log_density"] == pytest.approx(
            case["log_density"], rel=1e-9
        )


def copy_to_postgresql(path, url):
    """The same rows, under the schema of their release."""
    source, target, old = sa.create_engine(f"sqlite:///{path}", poolclass=sa.NullPool), Database(url), sa.MetaData()
    with source.connect() as reading, contextlib.closing(target), target.write() as writing:
        upgrade(writing, reading.scalar(sa.text("SELECT version_num FROM alembic_version")))
        old.reflect(reading)
        for table in old.sorted_tables:
            for column in table.c:
                column.type = sa.JSON(none_as_null=True) if isinstance(column.type, sa.JSON) else column.type
            if table.name != "alembic_version" and (rows := reading.execute(table.select()).mappings().all()):
                writing.execute(table.insert(), rows)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_released_database_opens_whole(release, database, tmp_path, request):
    expected, path = json.loads((release / "expected.json").read_text()), shutil.copy(release / "asaem.db", tmp_path)
    with contextlib.ExitStack() as stack:
        url = f"sqlite:///{path}"
        if database == "postgresql":
            url = stack.enter_context(fresh_database(request.getfixturevalue("postgres_url")))
            copy_to_postgresql(path, url)
        service = stack.enter_context(Deployment(tmp_path, preloaded(), database_url=url, workers=1)).start()
        service.refused("GET", "/jobs", 401)
        service.http.headers["Authorization"] = f"Bearer {KEY}"
        for address, reply in expected["replies"].items():
            assert holds(service.call("GET", address), reply), address
        service.call("POST", f"/jobs/{expected['job']}/ranking/2/model", 201)
        assert service.model_of(expected["unfinished"])["emission_terms"] == ["peer", "venue"]
