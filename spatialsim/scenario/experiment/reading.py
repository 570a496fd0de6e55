"""Reading a scenario file: overrides, crossed factors and checks."""

import itertools
import math
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialsim.errors import InputError, naming
from spatialsim.scenario.experiment.distributions import Unknowns, is_distribution
from spatialsim.scenario.experiment.weights import reference_sets
from spatialsim.scenario.files.code import Code, with_code_named
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.given import with_objects_named
from spatialsim.scenario.files.text import read_text
from spatialsim.scenario.root import FORMAT_VERSION, MOST_COMBINATIONS, WEIGHT, Scenario
from spatialsim.scenario.spellings import other_spellings

LARGEST_TOML = 50_000_000  # bytes
SHARED_KEYS = (
    "format_version",
    "name",
    "seed",
    "replicates",
    "factors",
    "output",
    "study",
    "objectives",
)
UNSET = "unset"  # as a value in an override or a factor's level, this removes the key


@dataclass(frozen=True)
class Variant:
    """One combination of factor levels. Its scenario has each distribution's median."""

    label: str
    levels: dict[str, str]
    scenario: Scenario
    unknowns: Unknowns


@dataclass(frozen=True)
class Experiment:
    """A checked scenario, with every combination of its factors. `table` is its content, with any
    settings applied. One that was given as a dictionary has the `path` "scenario"."""

    path: Path
    scenario: Scenario
    variants: tuple[Variant, ...]
    files: Files
    table: dict[str, Any]

    def __repr__(self) -> str:
        years = self.scenario.years
        return (
            f"Experiment({self.scenario.name!r}: {len(self.variants)} scenario(s), procedures "
            f"{', '.join(self.scenario.chosen_procedures)}; {self.scenario.replicates} replicates "
            f"of {years.history} + {years.feedback} years)"
        )


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file whose `format_version`, if it has one, this release can read."""
    try:
        table = tomllib.loads(read_text(path, LARGEST_TOML))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, decimals a point, "
            "and Windows paths single quotes"
        ) from None
    version = table.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version: is {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade spatialsim"
        )
    return table


def parse_setting(setting: str) -> tuple[str, Any]:
    """`dotted.key=value` from the command line. A value that is not TOML is text."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting}: should look like dotted.key=value")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text.strip()


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; anything else is replaced. A change may spell a key either way."""
    respelled = {
        other: key for key in changes for other in other_spellings(key) if key not in table
    }
    result = {respelled.get(key, key): value for key, value in table.items()}
    for key, value in changes.items():
        if isinstance(value, Mapping) and not is_distribution(value):
            old = result.get(key)
            result[key] = merged(old if isinstance(old, Mapping) else {}, value)
        elif isinstance(value, str) and value == UNSET:
            result.pop(key, None)
        else:
            result[key] = value
    return result


def nested(key: str, value: Any) -> dict[str, Any]:
    """A dotted key as tables. Parts may be quoted, and need not be for spaces alone."""
    if '"' not in key and "'" not in key:
        parts = key.split(".")
    else:
        try:
            table = tomllib.loads(f"{key} = 0")
            parts = []
        except tomllib.TOMLDecodeError:
            raise InputError(f"--set {key}: is not a dotted key; check its quotes") from None
        while isinstance(table, dict):
            ((part, table),) = table.items()
            parts.append(part)
    for part in reversed(parts):
        value = {part: value}
    return dict(value)


def read_table_of(
    path: Path,
    settings: Sequence[tuple[str, Any]] = (),
    content: Mapping[str, Any] | None = None,
    code: Mapping[str, Code] | None = None,
) -> tuple[dict[str, Any], dict[str, Code]]:
    """A scenario's content, still unchecked, and the classes and functions that it gave as objects.

    `settings` are dotted keys and their new values. `content` stands in for the file's, and may
    name the objects in `code`.
    """
    found = {name: known for name, known in (code or {}).items() if not known.bundle}
    given = {"name": path.stem} | dict(read_toml(path) if content is None else content)
    settings = [(key, with_objects_named(value)) for key, value in settings]
    table = with_code_named(with_settings(with_objects_named(given), settings), found)
    written = repr(table)
    return table, {name: known for name, known in found.items() if repr(name) in written}


def with_settings(table: dict[str, Any], settings: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    for key, value in settings:
        table = merged(table, nested(key, value))
    return table


def experiment_of(
    table: dict[str, Any], path: Path, data: Path | None, code: Mapping[str, Code] | None = None
) -> Experiment:
    """Check a scenario's content. Its files are beside `path`, or in `data`."""
    if data is not None and not data.is_dir():
        raise InputError(f"--data {data}: is not a folder; check the path")
    with naming(path):
        unknowns = Unknowns.of(table)
        scenario = unknowns.at_medians()
        variants = _cross(unknowns, scenario)
        for variant in variants:
            with naming(f"in {variant.label}") if variant.levels else nullcontext():
                variant.scenario.check_objectives()
                variant.unknowns.check(scenario.seed, scenario.replicates)
        return Experiment(
            path, scenario, variants, Files(path.parent, data, code=dict(code or {})), table
        )


def _cross(unknowns: Unknowns, scenario: Scenario) -> tuple[Variant, ...]:
    if not scenario.factors:
        return (Variant(scenario.name, {}, scenario, unknowns),)
    choices = [scenario.only.get(name, list(levels)) for name, levels in scenario.factors.items()]
    count = math.prod(map(len, choices))
    if count > MOST_COMBINATIONS:
        raise InputError(
            f"factors: they cross to {count:,} scenarios and the limit is {MOST_COMBINATIONS:,}; "
            "split the experiment, or choose levels with `only`"
        )
    variants = []
    for combination in itertools.product(*choices):
        levels = dict(zip(scenario.factors, combination, strict=True))
        changed = unknowns.table
        for factor, level in levels.items():
            changes = scenario.factors[factor][level]
            for key in changes:
                if key in SHARED_KEYS:
                    raise InputError(
                        f"factors.{factor}.{level}.{key}: cannot vary; set it at the top"
                    )
            changed = merged(changed, changes | {WEIGHT: UNSET})
        only = {key: names for key, names in changed.get("only", {}).items() if key not in levels}
        with naming("with " + " and ".join(f"factors.{f}.{level}" for f, level in levels.items())):
            variant_unknowns = Unknowns.of(changed | {"factors": {}, "only": only})
            variants.append(
                Variant(
                    "_".join(combination), levels, variant_unknowns.at_medians(), variant_unknowns
                )
            )
    if len({variant.label for variant in variants}) < len(variants):
        raise InputError("factors: two combinations of levels join to one name; rename a level")
    pooled = reference_sets(scenario.factors, [variant.levels for variant in variants])
    for label in pooled:
        if label in {variant.label for variant in variants}:
            raise InputError(f'factors: "{label}" names the pooled results; rename that level')
    return tuple(variants)
