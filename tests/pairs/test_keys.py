"""Two laws for every key of a procedure and of the built-in rules. The keys come from the schema,
so a new one is covered as soon as it exists."""

import copy
import itertools
import pickle
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.job import build_jobs
from spatialsim.loop.planning.plan import plan_of
from spatialsim.loop.plugins.recipes import registered
from spatialsim.loop.replicate import run_history, run_replicate
from spatialsim.scenario.files.code import Code
from spatialsim.scenario.management.procedure import Procedure
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.scenario.section import validate
from spatialsim_kernels import Backend
from worlds import FARM_BED

SURVEY = {"tows": 60, "stations": "fixed", "replaced_share": 0.3, "cost_per_tow": 1}
WORLD = {
    "years": {"history": 8, "feedback": 5},
    "seabed.steps_per_year": 2,
    "seabed.ground.tows_per_cell": 4,
    "seabed.covariates.heat": {"value": 10, "trend": {"value": 0.3}},
    "seabed.species.scallop.responses": [
        {"of": "natural-mortality", "covariate": "heat", "log_slope": 0.2}
    ],
    "seabed.fleets.dredge.catches.scallop": {
        "history_f": 0.4,
        "min_size_mm": 90,
        "discard_mortality": 0.5,
    },
    "seabed.fleets.dredge.ring_mm": 100,
    "seabed.fleets.rake": {"tows_per_day": 20, "ring_mm": 100},
    "seabed.fleets.rake.catches.scallop": {
        "efficiency": 0.3,
        "history_f": 0.05,
        "selectivity": {"l50_mm": 70, "l95_mm": 90},
    },
    "seabed.surveys.survey": SURVEY,
    "seabed.surveys.camera": SURVEY
    | {"interval_years": 3, "first_year": 2, "catches": {"scallop": {"efficiency": 0.9}}},
    "procedures.any": {},
}
NAMES = "West", "East", "Farm", "dredge", "rake", "dredge:East", "survey", "camera", "scallop"
NUMBERS = 2, 0.3, 0, 11, 0.9, 1e-9, 5, 95, 120, 400, 5000
UNSEEN = {"description", "timeout_seconds"}  # for the report, and for a plug-in that hangs
# What is in force already, under another name.
SYNONYMS = [
    ("species", ["scallop"]),
    ("surveys.survey.like", "survey"),
    ("surveys.survey.allocation", "area"),
    ("surveys.survey.stations", "fixed"),
    ("surveys.survey.lost_ground", "mean"),
    ("surveys.survey.allocation", "equal"),  # the two strata are of one size
    ("rule.biomass", "survey"),
    ("rule.biomass", "estimate"),
    ("apportionment.by", "fleet-catch"),  # which is how pooled advice is shared
    ("apportionment.by", "region-gear-catch"),
    ("data.pool_indices", "equal"),  # half of the sum, to a rule that reads only the trend
]
# Limits that these procedures never reach, and others do.
OUT_OF_REACH = [("a fixed catch", "max_decrease"), ("rotation", "rule.open_years")]


class ReadsEverything:
    """Its estimate changes with anything in its data."""

    def fit(self, data, previous):
        tonnes = 400 + zlib.crc32(pickle.dumps(data)) % 100_000 / 1000
        return Sure(True, ssb=tonnes + np.arange(len(data.years)))


class Sure(spatialsim.Estimate):
    def log_errors(self):
        return {"ssb": 1e-6}

    def residuals(self):
        return pd.DataFrame({"series": ["fleet.all"], "year": 1, "pearson": 1.0, "is_total": True})


PERFECT = {"assessment": {"method": "perfect-knowledge"}}
RATE = {"method": "exploitation-rate", "rate": 0.2}
EXTRAS = {
    "closures": [{"areas": ["Farm"], "to": "both", "first_year": 10}],
    "gear": {"min_size_mm": 100},
    "surveys": {"survey": {"tows": 50}},
    "data": {
        "drop_years": [{"survey": "survey", "years": [9]}],
        "misplaced": [{"source": "West", "to": "East", "share": 0.2}],
    },
}
# Each has the start of the keys that are tried on it.
PROCEDURES = {
    "everything is read": ({"assessment": {"method": ReadsEverything}, "rule": RATE} | EXTRAS, ()),
    "no rule": ({}, ()),
    "a rule alone": ({"rule": RATE}, ()),
    "a fixed catch": ({"rule": {"method": "constant-catch", "catch_t": 80}}, ()),
    "effort": ({"rule": {"method": "effort", "tows": 2000}}, ()),
    "an index": ({"rule": {"method": "index"}}, ()),
    "a score": (
        {"rule": {"method": "catch-rate-score"}, "data": {"index": "nominal-cpue"}},
        ("rule",),
    ),
    "by region": ({"rule": {"method": "by-region", "regions": {"Farm": RATE, "rest": RATE}}}, ()),
    "perfect knowledge": (PERFECT | {"rule": {"method": "constant-f"}}, ()),
    "a given F": (PERFECT | {"rule": {"method": "constant-f", "f": 0.2}}, ("rule",)),
    "threshold": (PERFECT | {"rule": {"method": "threshold", "limit": 1.6}}, ("rule",)),
    "sloped": (PERFECT | {"rule": {"method": "sloped", "trigger": 3}}, ("rule",)),
    "rotation": (
        {
            "rule": {
                "method": "rotation",
                "by": "growth",
                "quota": {"catch_t": 200},
                "max_closed_share": 0.6,
            }
            | {"close_above": 0.2, "open_below": 0.19}
        },
        ("rule",),
    ),
}
QUICK = "everything is read", "a rule alone"


class Bench:
    """Runs procedures from one history."""

    def __init__(self):
        self.experiment = spatialsim.load(FARM_BED, WORLD | {"procedures.any": PERFECT})
        self.job = replace(build_jobs(self.experiment)[0], has_details=False)
        self.history = run_history(self.job, 1, Backend())
        self.experiment.files.code["keys:Reads"] = Code(ReadsEverything)

    def plan(self, table):
        return plan_of("tried", validate(Procedure, table), self.job.design, self.experiment.files)

    def results(self, plan):
        history = self.history._replace(model=self.history.model.copy())
        tables = run_replicate(replace(self.job, plans=(plan,)), 1, Backend(), history)
        fits = tables["fits"].drop(columns="seconds")
        return tables["timeseries"].to_csv(float_format="%.7g") + fits.to_csv(float_format="%.7g")


@pytest.fixture(scope="module")
def bench():
    return Bench()


def forms(schema, definitions):
    """The alternatives that a part of a schema allows."""
    if "$ref" in schema:
        return forms(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        return [form for part in schema["anyOf"] for form in forms(part, definitions)]
    return [] if schema.get("type") == "null" else [schema]


def samples(schema, definitions):
    """Values of that shape, from the world's names and a few numbers."""
    found = []
    for form in forms(schema, definitions):
        kind = form.get("type")
        if "enum" in form:
            found += form["enum"]
        elif kind in ("number", "integer"):
            found += [n for n in NUMBERS if kind == "number" or isinstance(n, int)]
        elif kind in ("boolean", "string"):
            found += [True, False] if kind == "boolean" else NAMES
        elif kind == "array":
            items = samples(form["items"], definitions)
            found += [[item] for item in items] + [list(pair) for pair in itertools.pairwise(items)]
        elif isinstance(inner := form.get("additionalProperties"), dict):
            found += [
                {name: value}
                for value in samples(inner, definitions)[:20]
                for name in ("new", *NAMES)
            ]
    return found


def keys_of(schema, definitions, table, path=()):
    """The path, schema and present value of each key. A table that is optional, or is one of
    several, is gone into if the procedure has it."""
    for key, part in schema["properties"].items():
        given, here = table.get(key), (*path, key)
        inner = [form for form in forms(part, definitions) if "properties" in form]
        members = [
            member
            for form in forms(part, definitions)
            if isinstance(of := form.get("items") or form.get("additionalProperties"), dict)
            for member in forms(of, definitions)
            if "properties" in member
        ]
        if key in ("rule", "assessment", "quota", "regions", *UNSEEN):
            continue
        if inner and (given or part.get("default")):
            yield from keys_of(inner[0], definitions, given or {}, here)
        elif members and given:
            first = 0 if isinstance(given, list) else next(iter(given))
            yield from keys_of(members[0], definitions, given[first], (*here, first))
        elif values := samples(part, definitions):
            yield here, values, table.get(key, part.get("default")), "enum" in part


def every_key(table):
    schema = Procedure.model_json_schema()
    yield from keys_of(schema, schema["$defs"], table)
    if rule := table.get("rule"):
        schema = registered("rule")[rule["method"]].load().model_json_schema()
        yield from keys_of(schema, schema.get("$defs", {}), rule, path=("rule",))


def with_key(table, path, value):
    table = inner = copy.deepcopy(table)
    for step in path[:-1]:
        inner = inner[step] if isinstance(step, int) else inner.setdefault(step, {})
    inner[path[-1]] = value
    return table


def case(name):
    table, start = PROCEDURES[name]
    if table.get("assessment", {}).get("method") is ReadsEverything:
        table = table | {"assessment": {"method": "keys:Reads"}}
    return table, [key for key in every_key(table) if key[0][: len(start)] == start]


each_procedure = pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in PROCEDURES],
)


@each_procedure
def test_changing_any_key_changes_the_results_or_draws_a_refusal_or_a_warning(bench, name):
    """Each word of a choice must do so. Of numbers and names, some must, since a limit may be too
    far off to bind; and a refusal counts only if they are all refused."""
    table, keys = case(name)
    usual = bench.plan(table)
    results = bench.results(usual)

    def is_silent(path, values):
        were_accepted = False
        for value in values:
            try:
                plan = bench.plan(with_key(table, path, value))
            except spatialsim.InputError:
                continue
            if set(plan.warnings) - set(usual.warnings) or bench.results(plan) != results:
                return False
            were_accepted = True
        return were_accepted

    silent = []
    for path, values, present, is_a_choice in keys:
        key = ".".join(map(str, path))
        others = [value for value in values if value != present and (key, value) not in SYNONYMS]
        for group in [[value] for value in others] if is_a_choice else [others]:
            if (name, key) not in OUT_OF_REACH and is_silent(path, group):
                silent.append((key, group[0]))
    assert len(keys) > 5
    assert not silent, str(silent)


@each_procedure
def test_restating_any_key_changes_nothing(bench, name):
    table, keys = case(name)
    usual = bench.plan(table)
    for path, _, present, _ in keys:
        if present is not None:
            table = with_key(table, path, present)
    restated = bench.plan(table)
    assert restated.warnings == usual.warnings
    assert bench.results(restated) == bench.results(usual)


@pytest.mark.parametrize("survey", ["survey", "camera"])
def test_restating_what_the_scenario_says_of_a_survey_or_a_gear_changes_nothing(bench, survey):
    table, _ = case("everything is read")
    table = {key: table[key] for key in ("assessment", "rule")}
    results = bench.results(bench.plan(table))
    given = bench.job.scenario.seabed.surveys[survey].model_dump(exclude_none=True)
    given |= {"like": survey, "areas": ["West", "East"], "tow_area_m2": 100}
    for key in SurveyChange.model_fields.keys() & given.keys():
        restated = table | {"surveys": {survey: {key: given[key]}}}
        assert bench.results(bench.plan(restated)) == results, key
    plain = {"rule": RATE}
    for gear in ({"ring_mm": 100}, {"min_size_mm": 90, "fleets": ["dredge"]}):
        assert bench.results(bench.plan(plain | {"gear": gear})) == bench.results(bench.plan(plain))
