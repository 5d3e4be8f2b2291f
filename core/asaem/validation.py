"""Pydantic models that refuse unknown fields, and their errors as one readable `InputError`."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic_core import CoreSchema

from asaem.errors import InputError

Name = Annotated[str, Field(min_length=1, max_length=500)]


def _fail_fast(schema: Any) -> None:
    if isinstance(schema, dict) and schema.get("type") in ("list", "tuple", "dict"):
        schema["fail_fast"] = True
    if isinstance(schema, dict):
        schema = [value for key, value in schema.items() if key not in ("default", "metadata")]
    for inner in schema if isinstance(schema, list | tuple) else ():
        _fail_fast(inner)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_fields(cls, given: Any) -> Any:
        if isinstance(given, dict | Mapping):
            fields = cls.model_fields
            for name in given:
                if name not in fields:
                    hint = nearest(str(name), fields) or f"The fields are {listed(fields, 30)}."
                    raise InputError(f"there is no such field. {hint}", field=str(name)[:100])
        return given

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler) -> CoreSchema:
        """Only the first error is reported, and one for each item of a long list would take gigabytes."""
        _fail_fast(schema := handler(source))
        return schema

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """An earlier release's pickle lacks the fields that were added since."""
        super().__setstate__(state)
        for name in type(self).model_fields.keys() - self.__dict__.keys():
            self.__dict__[name] = type(self).model_fields[name].get_default(call_default_factory=True)

    @classmethod
    def parse(cls, given: Any) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise first_problem(error.errors()) from None


def left_out_unless_given(default: Any) -> Any:
    """A field that is not written while it has its default, so that what does not use it keeps its earlier form."""
    return Field(default, exclude_if=lambda value: value == default)


def first_problem(errors: Iterable[Mapping[str, Any]]) -> InputError:
    """Never echoes the input, which may be huge or not even valid JSON."""
    error = next(iter(errors))
    path, message = list(error["loc"]), error["msg"]
    if isinstance(cause := error.get("ctx", {}).get("error"), ValueError):
        message = str(cause)
        if isinstance(cause, InputError) and cause.field:
            path.append(cause.field)
    elif error["type"] == "missing":
        message = "this field is required."
    elif error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        message = "expected an object."
    field = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
    message = message if message.endswith((".", "?")) else f"{message}."
    return InputError(f"{field}: {message}" if field else message, field=field or None)


def expecting(description: str) -> WrapValidator:
    """One plain message in place of one for each branch of a union."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"expected {description}.") from None

    return WrapValidator(validate)


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, or nothing."""
    by_folded = {option.casefold(): option for option in known}
    matches = difflib.get_close_matches(name[:200].casefold(), by_folded, n=1, cutoff=0.5)
    return f"Did you mean {by_folded[matches[0]]!r}?" if matches else ""


def listed(names: Iterable[object], most: int = 12) -> str:
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def plain(value: Any) -> Any:
    """NumPy's and pandas' values as Python's own, which is how a route gets them."""
    if hasattr(value, "items"):
        return {name: plain(one) for name, one in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value
