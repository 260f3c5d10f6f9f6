"""Rendering the HTML templates. Every value is escaped, since names come from users' files."""

from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from connectome_wf import __version__


def render(template: str, **values: Any) -> str:
    """Fill in a template."""
    return _environment().get_template(template).render(values)


def _asset(name: str) -> Markup:
    return Markup((files("connectome_wf.report") / name).read_text("utf-8"))


def rounded(value: float) -> str:
    """Format three significant digits, and never an exponent for a large number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("connectome_wf.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(asset=_asset, version=__version__)
    environment.filters.update(figure=rounded, count="{:,}".format, percent="{:.0%}".format)
    return environment
