"""Fills the pages' templates. Every value is escaped, so that a label or a name cannot inject HTML."""

import math

from jinja2 import Environment, PackageLoader, StrictUndefined

from harmonica_rt.columns.naming import printable


def number(value: float | None, digits: int) -> str:
    return f"{value:.{digits}f}" if value is not None and math.isfinite(value) else "-"


def render(template: str, **values: object) -> str:
    pages = Environment(
        loader=PackageLoader("harmonica_rt.views"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["number"] = number
    return pages.get_template(template).render(values)
