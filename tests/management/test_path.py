"""From the rule's advice to the catch: nothing is changed, dropped or counted twice in silence."""

import ast

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.job import build_jobs
from worlds import FARM_BED, ROOT, loop, whole

RATE = {"method": "exploitation-rate", "rate": 0.1}
PERFECT = {"method": "perfect-knowledge"}
GEAR = {"tows": 200, "catches": {"scallop": {"efficiency": 0.5}}}
STAGES = ["rule", "limit_on_change", "closed_ground", "shares", "implementation"]
SLOW_WEST = {
    "seabed.species.scallop.local_growth": [{"areas": ["West"], "linf_mm": 150, "k_per_year": 0.1}]
}
SHUTS_THE_EAST = {"method": "rotation", "by": "growth", "close_above": 0, "open_below": -0.5}
SHUTS_THE_EAST |= {"max_closed_share": 0.6}
RAKE = {"seabed.fleets.rake.catches.scallop": {"efficiency": 0.3, "history_f": 0.02}}


def by_region(**rules):
    return {"method": "by-region", "regions": rules}


def fixed(tonnes):
    return {"method": "constant-catch", "catch_t": tonnes}


def run(procedure, settings=None):
    return loop(FARM_BED, (settings or {}) | {"procedures.tried": procedure})


def managed(tables, column="catch", region="all"):
    return whole(tables["timeseries"], region).query("year > 6")[column].to_numpy()


def warnings_of(procedure, settings=None):
    experiment = spatialsim.load(FARM_BED, (settings or {}) | {"procedures.tried": procedure})
    return "\n".join(build_jobs(experiment)[0].plans[0].warnings)


def test_a_rule_remembers_its_own_advice_and_not_what_a_closure_left():
    level = run({"rule": SHUTS_THE_EAST | {"quota": {"method": "index", "gain": 0}}}, SLOW_WEST)
    by_year = level["advice"].groupby("year")[STAGES].sum()
    assert np.ptp(by_year["rule"]) < 1e-9
    assert (by_year["closed_ground"] / by_year["rule"]).between(0.25, 0.4).all()
    assert not managed(level, region="East").any()


def test_a_limit_on_change_does_not_bring_back_what_was_forgone():
    rotation = {"rule": SHUTS_THE_EAST | {"quota": {"catch_t": 46}}}
    free, limited = run(rotation, SLOW_WEST), run(rotation | {"max_decrease": 0.1}, SLOW_WEST)
    np.testing.assert_allclose(managed(limited), managed(free))
    assert managed(limited).max() < 17


def test_closing_an_area_that_has_no_quota_leaves_the_others_alone():
    rule = by_region(West=fixed(0), East={"method": "constant-f"})
    procedure = {"assessment": PERFECT, "rule": rule}
    closed = run(procedure | {"closures": [{"areas": ["West"]}]})
    np.testing.assert_allclose(managed(closed), managed(run(procedure)), rtol=1e-9)


def test_a_survey_gives_an_area_the_same_tonnes_in_either_unit():
    advice = [
        managed(
            run(
                {"rule": by_region(Farm=RATE, rest=RATE)},
                {"seabed.surveys.survey": {"units": units, "month": 10}, "years.feedback": 1},
            ),
            "advice",
        )
        for units in ("biomass", "numbers")
    ]
    np.testing.assert_allclose(*advice, rtol=1e-6)


def test_surveys_of_different_ground_add_up_in_an_area_that_spans_them():
    apart = {
        "seabed.surveys.survey.areas": ["West"],
        "seabed.surveys.east": GEAR | {"areas": ["East"]},
    }
    procedure = {"rule": by_region(Farm=RATE, rest=RATE)}
    one, two = (run(procedure, settings)["fits"]["advice:rest"] for settings in ({}, apart))
    np.testing.assert_allclose(two, one, rtol=0.08)


def test_an_area_follows_dropped_series_lost_ground_and_a_survey_of_its_own():
    procedure = {"rule": by_region(Farm=RATE, rest=RATE)}
    blind = {"efficiency": 1, "selectivity": {"l50_mm": 140, "l95_mm": 145}}
    camera = {"seabed.surveys.camera": GEAR | {"areas": ["West"], "catches": {"scallop": blind}}}
    plain = run(procedure)["fits"]["advice:Farm"]
    dropped = run(procedure | {"data": {"drop_surveys": ["camera:West"]}}, camera)
    np.testing.assert_allclose(dropped["fits"]["advice:Farm"], plain)

    lost = {
        "closures": [{"areas": ["Farm"], "to": "surveys", "first_year": 7}],
        "surveys": {"survey": {"lost_ground": "nothing"}},
    }
    assert run(procedure | lost)["fits"]["advice:Farm"].tolist() == [plain[0], 0, 0, 0]

    own = run(
        {"rule": by_region(Farm=RATE | {"survey": "camera"}, rest=RATE)},
        {"seabed.surveys.camera": GEAR | {"areas": ["Farm"]}},
    )
    np.testing.assert_allclose(own["fits"]["advice:Farm"], plain, rtol=0.15)

    gap = {"drop_years": [{"survey": "survey:West", "years": [7]}]}
    assert run(procedure | {"data": gap})["fits"]["converged"].all()


def test_a_camera_on_a_corner_does_not_move_the_quota():
    procedure = {"rule": RATE, "apportionment": {"by": "survey"}}
    camera = {"surveys": {"camera": {"areas": ["Farm"], "tows": 100}}}
    east = [managed(run(keys), region="East") for keys in (procedure, procedure | camera)]
    np.testing.assert_allclose(*east, rtol=0.05)


def test_unsurveyed_ground_is_empty_only_if_the_user_says_so():
    west = {"seabed.surveys.survey.areas": ["West"], "years.feedback": 1}
    empty = west | {"seabed.surveys.survey.lost_ground": "nothing"}
    assumed, said = (managed(run({"rule": RATE}, keys), "advice") for keys in (west, empty))
    assert assumed == pytest.approx(2 * said, rel=1e-3)
    assert "no survey covers all of East" in warnings_of({"rule": RATE}, west)
    assert not warnings_of({"rule": RATE}, empty)


def test_effort_follows_the_apportionment():
    weights = {"by": "weights", "region_weights": {"West": 3, "East": 1}}
    tables = run({"rule": {"method": "effort", "tows": 4000}, "apportionment": weights})
    assert [managed(tables, "tows", region)[0] for region in ("West", "East")] == [3000, 1000]


def test_one_fleet_has_a_quota_and_another_has_tows():
    fleets = {"dredge": fixed(20), "rake": {"method": "effort", "tows": 700}}
    tables = run({"rule": {"method": "by-fleet", "fleets": fleets}}, RAKE | {"output.tows": True})
    tows = tables["tows"].query("year > 6").groupby(["fleet", "year"], observed=True)["catch_kg"]
    np.testing.assert_allclose(tows.sum()["dredge"], 20_000, rtol=0.005)
    assert (tows.size()["rake"] == 700).all()
    units = tables["advice"].groupby("fleet")["unit"].first()
    assert units.to_dict() == {"dredge": "tonnes", "rake": "tows"}


class OnlyTheWest:
    def advise(self, situation):
        years = len(situation.years)
        assert set(situation.areas) == {"West", "East"}
        areas = {"West": spatialsim.Advice([30] * years), "East": spatialsim.Advice([0] * years)}
        return spatialsim.Advice([30] * years, areas=areas)


def test_a_users_advice_by_area_is_followed():
    tables = run({"rule": {"method": OnlyTheWest}})
    assert not managed(tables, region="East").any()
    np.testing.assert_allclose(managed(tables, region="West"), 30, rtol=0.005)


@pytest.mark.parametrize(
    ("procedure", "said"),
    [
        ({"assessment": PERFECT, "rule": RATE | {"biomass": "survey", "survey": "survy"}}, "survy"),
        ({"rule": {"method": "effort", "tows": {"dredge": 2000, "dregde": 0}}}, "dregde"),
        ({"rule": fixed({"scallop": 5, "scalop": 0})}, "scalop"),
        ({"rule": {"method": "by-fleet", "fleets": {"dredge": RATE, "rak": RATE}}}, "rak"),
    ],
)
def test_a_misspelt_name_is_refused(procedure, said):
    with pytest.raises(spatialsim.InputError, match=f'procedures.tried.rule.*"{said}"'):
        warnings_of(procedure)


@pytest.mark.parametrize(
    "catch", [{"scalop": [0, 0]}, {"scallop": [np.nan, 5]}, {"scallop": [1] * 3}]
)
def test_quotas_given_by_hand_are_checked(catch):
    model = spatialsim.start(spatialsim.load(FARM_BED, {"procedures.none": {}}))
    with pytest.raises(spatialsim.InputError, match=r"Quotas\.catch"):
        model.advance(spatialsim.Quotas(catch))


@pytest.mark.slow
def test_the_table_and_the_report_show_where_the_advice_went(tmp_path):
    procedure = {
        "rule": by_region(West=fixed(10), East=fixed(4000)),
        "max_increase": 1,
        "closures": [{"areas": ["West"]}],
        "implementation": {"factor": 1.5},
    }
    settings = {"procedures.tried": procedure, "years.feedback": 1}
    results = spatialsim.run(FARM_BED, tmp_path, settings=settings, workers=1, quiet=True)
    before = whole(results.timeseries, "East").query("year == 6")["catch"].item()
    table = pd.read_csv(tmp_path / "advice.csv").set_index("area")[STAGES]
    assert table.loc["West"].tolist() == [10, 10, 0, 0, 0]
    assert table.loc["East"].tolist() == pytest.approx(
        [4000, 2 * before, 2 * before, 2 * before, 3 * before], rel=0.1
    )
    page = (tmp_path / "report.html").read_text("utf-8").partition("From advice to catch")[2]
    assert "4,010" in page and "-10" in page.replace("−", "-")


@pytest.mark.parametrize("assessment", [{}, {"assessment": PERFECT}])
def test_a_region_and_an_area_with_its_outline_give_the_same_results(assessment):
    twin = {"seabed.areas.Twin.polygon": [[-1, -1], [1000, -1], [1000, 2001], [-1, 2001]]}
    own = {"method": "constant-f"} if assessment else {"method": "index"}
    noisy = {"implementation": {"error": "lognormal", "spread": 0.2}, "max_increase": 0.05}
    series = [
        run({"rule": by_region(**{name: own, "rest": RATE})} | assessment | noisy, twin)[
            "timeseries"
        ]
        for name in ("West", "Twin")
    ]
    pd.testing.assert_frame_equal(*series, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "procedure",
    [
        {"rule": by_region(Farm=fixed(0), rest=RATE)},
        {"rule": by_region(Farm=fixed(0), rest={"method": "effort", "tows": 3000})},
        {"assessment": PERFECT, "rule": by_region(Farm=fixed(0), rest={"method": "sloped"})},
        {"rule": RATE, "apportionment": {"by": "weights", "region_weights": {"East": 1}}},
    ],
)
def test_closing_ground_that_is_not_fished_changes_nothing(procedure):
    closed = run(procedure | {"closures": [{"areas": ["Farm"]}]})
    for column in ("catch", "ssb", "tows"):
        np.testing.assert_allclose(managed(closed, column), managed(run(procedure), column))


def test_the_examples_use_public_names_and_do_what_the_built_in_rules_do():
    folder = ROOT / "examples/plugins"
    for file in folder.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.module == "spatialsim"
                assert {alias.name for alias in node.names} <= set(spatialsim.__all__)
    regions = {"regions": {"Farm": RATE, "rest": {"method": "effort", "tows": 2000}}}
    rotation = {
        "areas": ["West", "East"],
        "close_above": 0.12,
        "open_below": 0.1,
        "max_closed_share": 0.6,
    }
    rotation |= {"quota": fixed(150)}
    pairs = [
        ({"method": "by-region"}, "by_region.py:ByRegion", regions),
        ({"method": "rotation", "by": "growth"}, "rotation.py:Rotation", rotation),
    ]
    for built_in, name, keys in pairs:
        settings = SLOW_WEST | {"years.feedback": 8}
        theirs = run({"rule": {"method": (folder / name).as_posix()} | keys}, settings)
        ours = run({"rule": built_in | keys}, settings)
        pd.testing.assert_frame_equal(theirs["timeseries"], ours["timeseries"])
    east = managed(ours, region="East")
    assert east.any() and not east.all()
