"""Writes docs/reference: the keys from their JSON Schemas, and a page for each public name.

python docs/make_reference.py
"""

import inspect
import json
import re
from pathlib import Path

import spatialsim
from spatialsim.assessment.analysis.model_file import ModelFile
from spatialsim.loop.plugins.recipes import registered
from spatialsim.scenario.experiment.distributions import Distribution
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.spellings import ALIASES

WORDS = {
    "number": "number",
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
MEMBERS = {
    "Estimate": "reference_points, project",
    "FitResult": "converged, ssb, figures",
    "Output": "figures",
    "Results": "timeseries, metrics, objectives, fits, table, maps, figures",
}
# The keys that most scenarios need: by purpose, each table's place, its class, and those keys.
MAIN_KEYS = {
    "The experiment": [
        ("", "Scenario", "replicates seed factors"),
        ("years", "Years", "first history feedback"),
        ("objectives.NAME", "Objective", "metric at_least at_most"),
    ],
    "A seabed": [
        ("seabed", "Seabed", "regions"),
        ("seabed.ground", "Ground", "outline nodes cell_area_m2"),
        ("seabed.recruitment_field", "RandomField", "range_km log_sd"),
        (
            "seabed.species.NAME",
            "Species",
            "sizes min_length_mm natural_mortality_per_year maturity",
        ),
        ("seabed.species.NAME.growth", "Growth", "linf_mm k_per_year"),
        ("seabed.species.NAME.weight", "Weight", "a_kg b"),
        ("seabed.species.NAME.recruitment", "Recruitment", "unfished_biomass_t steepness"),
        (
            "seabed.fleets.NAME.catches.SPECIES",
            "Catching",
            "efficiency selectivity min_size_mm history_f",
        ),
        ("seabed.surveys.NAME", "Survey", "tows"),
    ],
    "Or regions with ages": [
        ("regional", "Regional", "ages regions movement"),
        ("regional.biology", "Biology", "life_history"),
        ("regional.stocks.NAME.recruitment", "StockRecruitment", "mean innovation_sd"),
        ("regional.fleets.NAME", "RegionalFleet", "selectivity history_f"),
    ],
    "Management": [
        ("procedures.NAME", "Procedure", "assessment rule interval_years structure closures"),
    ],
}
PYTHON_INTRODUCTION = """# The Python library

These are the package's public names, beside `spatialsim.__version__`. Programs that use them keep
working in later releases. [The built site](../code.md#the-site) shows each one's docstring, as does
`help(spatialsim.run)`.

In the examples, `small_scenario` is the content of [small.toml](../examples/small.toml) as a
dictionary. `outline_file` and `tows_file` are the paths of [an outline](../examples/outline.csv)
and [a survey](../examples/tows.csv), both invented.
"""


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


def main_keys(tables, homes):
    lines = [
        "# The keys that most scenarios need",
        "",
        "Start with these. Each links to its table among [all the keys](scenario.md), which has "
        "its",
        "form and its default. `NAME` stands for a name of your own.",
    ]
    for purpose, places in MAIN_KEYS.items():
        lines += ["", f"## {purpose}", "", "| Key | In the table | Meaning |", "|---|---|---|"]
        for place, name, keys in places:
            table = f"[{f'`{place}`' if place else 'The top'}]({homes[name]}.md#{name.lower()})"
            for key in keys.split():
                meaning = " ".join(tables[name]["properties"][key]["description"].split())
                lines.append(f"| `{key}` | {table} | {meaning} |")
    return "\n".join(lines) + "\n"


def earlier_spellings(homes):
    lines = [
        "# Earlier spellings",
        "",
        "These keys go on working, and mean the same as today's. A run's `manifest.json` keeps "
        "them.",
        "",
        "| Table | Earlier | Today |",
        "|---|---|---|",
    ]
    for name, aliases in ALIASES.items():
        table = f"[{name}]({homes[name]}.md#{name.lower()})" if name in homes else name
        lines += [f"| {table} | `{old}` | `{new}` |" for old, new in aliases.items()]
    return "\n".join(lines) + "\n"


def key_pages():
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
    head = (
        f"{links}\n\nThese pages have every key, and [a few dozen](main-keys.md) are enough for "
        "most "
        "scenarios. They are made from the schema by `docs/make_reference.py`.\n"
    )
    first = {"main-keys": main_keys(tables, homes), "spellings": earlier_spellings(homes)}
    return first | {
        page: "\n".join(
            [f"# Keys: {page}\n\n{head}", *(section(n, tables[n], homes) for n in names)]
        )
        for page, names in order.items()
    }


def python_page(name):
    """Sphinx fills it from the docstring."""
    directive = f".. autofunction:: spatialsim.{name}"
    if inspect.isclass(getattr(spatialsim, name)):
        members = f"\n   :members: {MEMBERS[name]}" if name in MEMBERS else ""
        directive = f".. autoclass:: spatialsim.{name}{members}"
    return f"# {name}\n\n```{{eval-rst}}\n{directive}\n```\n"


def python_pages():
    names = [name for name in spatialsim.__all__ if name != "__version__"]
    names.sort(key=lambda name: (name[0].isupper(), name))
    # Results and results would be one file on Windows, so classes have a prefix.
    files = {name: f"class-{name.lower()}" if name[0].isupper() else name for name in names}
    summaries = {name: inspect.getdoc(getattr(spatialsim, name)).split("\n")[0] for name in names}
    rows = [
        f"| [`{name}`](python/{files[name]}.md) | {re.sub(':[a-z]+:', '', summaries[name])} |"
        for name in names
    ]
    contents = ["```{toctree}", ":hidden:", *(f"python/{file}" for file in files.values()), "```"]
    index = [PYTHON_INTRODUCTION, "| Name | Purpose |", "|---|---|", *rows, "", *contents, ""]
    return {"python": "\n".join(index)} | {
        f"python/{file}": python_page(name) for name, file in files.items()
    }


def pages():
    return key_pages() | python_pages()


if __name__ == "__main__":
    for page, text in pages().items():
        (Path(__file__).parent / "reference" / f"{page}.md").write_text(text, encoding="utf-8")
