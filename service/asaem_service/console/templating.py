"""The console's templates, which build on the report's."""

from typing import Any

import jinja2

from asaem.report import TEMPLATES

assert TEMPLATES.loader is not None
_PAGES = TEMPLATES.overlay(
    loader=jinja2.ChoiceLoader([jinja2.PackageLoader("asaem_service.console"), TEMPLATES.loader])
)


def render(template: str, **values: Any) -> str:
    return _PAGES.get_template(template).render(values)
