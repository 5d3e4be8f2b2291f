"""Every public function and method explains itself, and says what types it takes."""

import inspect
import re
import typing

import pytest

import asaem
import asaem_client
from asaem import sklearn


def public_callables():
    for module in (asaem, sklearn, asaem_client):
        for name in module.__all__:
            found = getattr(module, name)
            yield name, found
            for own, member in vars(found).items() if inspect.isclass(found) else ():
                member = getattr(member, "__func__", member)
                # The specs are pydantic's, whose fields are their surface. scikit-learn adds methods of its own.
                is_ours = inspect.isfunction(member) and member.__module__ == found.__module__
                if is_ours and not own.startswith("_") and not hasattr(found, "model_fields"):
                    yield f"{name}.{own}", member


CALLABLES = dict(public_callables())


@pytest.mark.parametrize("name", CALLABLES)
def test_its_docstring_has_each_argument_and_none_is_typed_any(name):
    found = CALLABLES[name]
    text = inspect.getdoc(found)
    assert text
    if not inspect.isfunction(found):
        return
    signature = inspect.signature(found)
    arguments = [one for one in signature.parameters.values() if one.name not in ("self", "cls")]
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^    ([\w*, ]+):", text)))
    assert [one.name for one in arguments if one.name not in described] == []
    assert signature.return_annotation is None or re.search(r"^Return|Returns:", text)
    assert not arguments or "Raises:" in text or "Every method raises" in CALLABLES[name.partition(".")[0]].__doc__
    assert typing.Any not in [signature.return_annotation, *(one.annotation for one in arguments)]


def test_states_are_those_of_the_document():
    model = asaem.select([0.1, -0.2, 0.3, 0.0] * 10 + [5.0, 5.3, 4.9, 5.1] * 10, {"states": 2}, search={"threads": 1})
    assert model.states == model.to_dict()["states"]
    assert [state["occupancy"] for state in model.states] == pytest.approx([0.5, 0.5])
