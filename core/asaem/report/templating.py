"""HTML from the templates folder. Every value is escaped, so names from users' files stay text."""

import jinja2

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("asaem.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["figure"] = lambda value, spec=".4g": "\u2013" if value is None else format(value, spec)
