"""Filling the HTML templates. Every value is escaped unless a template says otherwise."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from spatialsim.data.store import folders
from spatialsim.report.text import number, sentence


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spatialsim.report.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "sentence": sentence}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def write_page(path: Path, template: str, **values: Any) -> None:
    folders.write_text(path, _environment().get_template(template).render(**values))
