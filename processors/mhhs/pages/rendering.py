"""Renders the templates. Everything put into one is escaped, unless it is our own style, script or chart."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mhhs.reporting import wording


def render(template: str, *, fetches: bool = False, **content: object) -> str:
    """A whole page. Its policy lets the browser run our script alone, and fetch nothing but, if live, the page."""
    script = _asset("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{digest}'"
    policy += "; connect-src 'self'" if fetches else ""
    page = _environment().get_template(template)
    return page.render(content, style=_asset("page.css"), script=script, policy=policy)


def compile_templates(*names: str) -> None:
    """Otherwise the first page that uses each waits for it."""
    for name in names:
        _environment().get_template(name)


@cache
def _asset(name: str) -> Markup:
    return Markup(files("mhhs.pages").joinpath("templates", name).read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mhhs.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = ("energy", "share", "counted", "long_day", "clock_change", "clock_time")
    environment.filters |= {name: getattr(wording, name) for name in helpers}
    return environment
