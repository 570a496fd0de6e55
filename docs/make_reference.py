"""Writes docs/reference from the JSON Schemas: python docs/make_reference.py"""

import json
from pathlib import Path

from spatialsim.assessment.analysis.model_file import ModelFile
from spatialsim.loop.plugins import registered
from spatialsim.scenario.experiment.distributions import Distribution
from spatialsim.scenario.root import Scenario

WORDS = {
    "number": "number",
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def referred(schema):
    """The tables that a schema names, in order."""
    if isinstance(schema, dict) and "$ref" in schema:
        yield schema["$ref"].rpartition("/")[2]
    elif isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from referred(part)


def form(schema, homes):
    if "$ref" in schema:
        name = next(referred(schema))
        return f"[{name}]({homes[name]}.md#{name.lower()})"
    if "anyOf" in schema:
        return ", or ".join(form(s, homes) for s in schema["anyOf"] if s.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return " ".join(
            f"`{json.dumps(word)}`" for word in schema.get("enum", [schema.get("const")])
        )
    if "prefixItems" in schema:
        return f"pair of {form(schema['prefixItems'][0], homes)}"
    if schema.get("type") == "array":
        return f"list of {form(schema['items'], homes)}"
    if schema.get("type") == "object":
        inner = schema.get("additionalProperties")
        return f"table of {form(inner, homes)}" if isinstance(inner, dict) else "table"
    bounds = [
        f"{sign} {schema[key]:,}".removesuffix(".0")
        for key, sign in BOUNDS.items()
        if key in schema
    ]
    return " ".join([WORDS[schema["type"]], *bounds])


def section(name, table, homes):
    lines = [f"## {name}", "", " ".join(table["description"].partition("Example:")[0].split()), ""]
    lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"] * bool(
        table["properties"]
    )
    for key, schema in table["properties"].items():
        default = schema.get("default")
        shown = (
            "" if default in (None, []) or isinstance(default, dict) else f"`{json.dumps(default)}`"
        )
        shown = "required" if key in table.get("required", []) else shown
        meaning = " ".join(schema.get("description", "").split())
        lines.append(f"| `{key}` | {form(schema, homes)} | {shown} | {meaning} |")
    return "\n".join(lines) + "\n"


def pages():
    methods = {
        kind: {
            name: point.load()
            for name, point in registered(kind).items()
            if point.dist.name == "spatialsim"
        }
        for kind in ("assessment", "rule")
    }
    tables = {}
    for model in (
        Scenario,
        Distribution,
        ModelFile,
        *methods["assessment"].values(),
        *methods["rule"].values(),
    ):
        schema = model.model_json_schema()
        tables |= schema.pop("$defs", {}) | {schema["title"]: schema}
    for name, model in (*methods["assessment"].items(), *methods["rule"].items()):
        tables[model.__name__]["description"] = (
            f'`method = "{name}"`. ' + tables[model.__name__]["description"]
        )
    roots = {
        "scenario": ["Scenario", "Distribution"],
        "seabed": ["Seabed"],
        "regional": ["Regional"],
        "procedures": ["Procedure", *(model.__name__ for model in methods["rule"].values())],
        "assessments": [*(model.__name__ for model in methods["assessment"].values()), "ModelFile"],
    }
    homes, order = {name: page for page, names in roots.items() for name in names}, {}
    for name in ("AgeModelKeys", "SizeModelKeys", "ProductionModelKeys"):
        tables[name]["properties"] = {"method": tables[name]["properties"]["method"]}
    for page, names in roots.items():
        order[page] = list(names)
        for name in order[page]:  # the list grows as tables are found
            for inner in referred(tables[name]):
                if inner not in homes:
                    homes[inner] = page
                    order[page].append(inner)
    links = " · ".join(f"[{page}]({page}.md)" for page in roots)
    head = f"{links}\n\nMade from the schema by `docs/make_reference.py`.\n"
    return {
        page: "\n".join(
            [f"# Keys: {page}\n\n{head}", *(section(n, tables[n], homes) for n in names)]
        )
        for page, names in order.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        (Path(__file__).parent / "reference" / f"{page}.md").write_text(text, encoding="utf-8")
