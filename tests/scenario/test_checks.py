import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialsim
from spatialsim.api.running import check
from worlds import REGIONAL, SEABED

BIG = {f"f{n}": {str(level): {} for level in range(10)} for n in range(5)}


@pytest.mark.parametrize(
    ("scenario", "setting", "message"),
    [
        (SEABED, "seabed.ground.node=5", 'seabed.ground.node: unknown key; did you mean "nodes"?'),
        (
            SEABED,
            "seabed.recruitment_field.range_km=-1",
            "range_km: is -1, but should be greater than 0",
        ),
        (
            SEABED,
            "seabed.depletion=cells",
            "seabed.depletion: is 'cells', but should be 'cell' or 'node'",
        ),
        (SEABED, "seabed.species.scallop.sizes=unset", "seabed.species.scallop.sizes: missing"),
        (SEABED, "seabed.fleets.dredge.catches.scallop.history_f=[1,2]", "has 2 values; give 6"),
        (SEABED, "seabed.ground.outline=nowhere.shp", "give its folder with --data"),
        (SEABED, "seabed.ground.nodes=3000000", "2000000"),
        (SEABED, "seabed.ground.cell_area_m2=1e-4", "2.4e+11 cells and the limit is 1e+10"),
        (SEABED, "procedures.managed.closures=[{areas=['west']}]", 'did you mean "West"?'),
        (
            REGIONAL,
            "years.history=5000",
            "years.history: is 5000, but should be less than or equal to 1000",
        ),
        (
            REGIONAL,
            "procedures.managed.rule.shar=1",
            'procedures.managed.rule.shar: unknown key; did you mean "share"?',
        ),
        (REGIONAL, "procedures.managed.assessment.method=wham", 'there is no assessment "wham"'),
        (REGIONAL, "procedures.managed.assessment=unset", "needs an assessment"),
        (REGIONAL, "regional.movement.rates.N.S=1.5", 'a share of 1.5 leaves "N"'),
        (REGIONAL, "format_version=2", "format_version"),
    ],
)
def test_a_bad_scenario_gets_one_message_and_nothing_is_written(
    call, tmp_path, scenario, setting, message
):
    status, output, error = call("run", scenario, "--out", tmp_path / "out", "--set", setting)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert message in error and scenario.name in error and not (tmp_path / "out").exists()


def test_too_many_combinations_are_refused_with_the_numbers():
    with pytest.raises(spatialsim.InputError, match="100,000 scenarios and the limit is 5,000"):
        spatialsim.load(REGIONAL, {"factors": BIG})


def keys_of(table, above=()):
    for key, value in table.items():
        yield ".".join((*above, key))
        if isinstance(value, dict):
            yield from keys_of(value, (*above, key))


KEYS = [
    (path, key) for path in (SEABED, REGIONAL) for key in keys_of(tomllib.loads(path.read_text()))
]
ODD = [
    "unset",
    "",
    "x",
    -1,
    0,
    0.5,
    3,
    1e300,
    float("nan"),
    True,
    [],
    [1, 2],
    [[1]],
    ["N"],
    {"x": 1},
]


@settings(max_examples=400)
@given(st.sampled_from(KEYS), st.sampled_from(ODD))
def test_any_one_odd_value_is_accepted_or_named(where, value):
    path, key = where
    try:
        assert "valid" in check(spatialsim.load(path, {key: value}))[0]
    except spatialsim.InputError as error:
        assert path.name in str(error) and "\n" not in str(error)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_reads_the_same_as_windows_saves_it(tmp_path, encoding):
    text = 'description = "Côte, 5 km²"\n' + REGIONAL.read_text()
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert (
        spatialsim.load(tmp_path / "s.toml").scenario
        == spatialsim.load(REGIONAL, {"description": "Côte, 5 km²"}).scenario
    )


def test_factors_cross_and_only_chooses_among_them():
    factors = {
        "m": {"low": {}, "high": {"regional": {"max_f": 3}}},
        "h": {"a": {}, "b": {"years": {"history": 9}}},
    }
    variants = spatialsim.load(REGIONAL, {"factors": factors, "only.m": ["high"]}).variants
    assert [(v.label, v.scenario.regional.max_f, v.scenario.years.history) for v in variants] == [
        ("high_a", 3, 12),
        ("high_b", 3, 9),
    ]


def test_the_schema_describes_every_key(call):
    schema = json.loads(call("schema")[1])
    for table in (schema, *schema["$defs"].values()):
        assert all("description" in key for key in table["properties"].values()), table["title"]
