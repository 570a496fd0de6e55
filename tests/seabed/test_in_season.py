"""Areas that shut within a year. All values are invented."""

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.job import build_jobs
from spatialsim.scenario.management.procedure import InSeason
from worlds import REGIONAL, SEABED, loop, whole

FLEET = "seabed.fleets.dredge"
FINE = {"seabed.ground.cell_area_m2": 1000, "years.feedback": 1, "output.tows": True}
CRABS = {f"{FLEET}.bycatch_per_tow.crab": {"West": 4, "East": 1}}
HALVES = {"by": "equal"}


def watched(in_season, settings=None, catch_t=40, scenario=SEABED, **keys):
    procedure = {"rule": {"method": "constant-catch", "catch_t": catch_t}, "in_season": in_season}
    procedure |= {"apportionment": HALVES} | keys
    chosen = {"procedures.tried": procedure, "only.procedures": ["tried"]}
    return loop(scenario, (FINE if scenario == SEABED else {}) | chosen | (settings or {}))


def last_year(tables):
    series = tables["timeseries"].query("stock == 'scallop'")
    return series[series["year"] == series["year"].max()].set_index("region")


@pytest.fixture(scope="module")
def free():
    return watched({"min_kg_per_tow": 1e-6})


def test_a_threshold_that_is_never_met_leaves_the_season_as_it_was(free):
    unwatched = watched({})
    assert "in_season" not in unwatched and not free["in_season"]["shut"].any()
    for column, tolerance in {"catch": 0.005, "tows": 0.05}.items():
        expected = last_year(unwatched)[column].tolist()
        assert last_year(free)[column].tolist() == pytest.approx(expected, rel=tolerance)
    rates = free["in_season"].set_index("area")["kg_per_tow"]
    assert rates.tolist() == pytest.approx(last_year(free)["cpue_kg_tow"][rates.index].tolist())


def test_an_area_shuts_when_its_rate_so_far_falls_below_its_threshold(free):
    threshold = 1.05 * last_year(free)["cpue_kg_tow"]["West"]
    tables = watched({"min_kg_per_tow": {"West": threshold}})
    west, year = tables["in_season"].set_index("area").loc["West"], last_year(tables)
    assert west["shut"] and west["reason"] == year["limit"]["West"] == "low catch rate"
    assert 0.97 * threshold < year["cpue_kg_tow"]["West"] < threshold
    assert 0.1 < west["share_of_season"] < 0.95
    assert west["month"] == np.ceil(round(12 * west["share_of_season"], 6))
    assert year["catch"]["West"] == pytest.approx(20 * west["share_of_season"], rel=0.02)
    assert year["catch"]["East"] == pytest.approx(20, rel=0.01)


def test_a_shut_area_opens_again_the_next_year():
    shut = watched({"min_kg_per_tow": 1e6}, {"years.feedback": 3})["in_season"]
    assert len(shut) == 6 and (shut["month"] == 1).all() and (shut["tows"] > 0).all()


@pytest.mark.parametrize("tows_per_cell", [1, 5])
def test_a_cap_on_bycatch_allows_the_cap_over_the_rate_in_tows(tows_per_cell):
    weighted = {"seabed.ground.tows_per_cell": tows_per_cell}
    tables = watched({"bycatch_numbers": {"crab": {"West": 2000}}}, CRABS | weighted)
    rows, year = tables["in_season"].set_index("area"), last_year(tables)
    assert 490 <= year["tows"]["West"] <= 500
    assert rows["reason"]["West"] == "bycatch of crab" and not rows["shut"]["East"]
    assert rows["bycatch:crab"]["East"] == pytest.approx(year["tows"]["East"])


def test_one_cap_is_shared_by_all_the_areas_and_fleets():
    rake = {"catches": {"scallop": {"efficiency": 0.5, "history_f": 0.1}}}
    rake["bycatch_per_tow"] = {"crab": 2}
    cap, both = {"bycatch_numbers": {"crab": 2000}}, CRABS | {"seabed.fleets.rake": rake}
    tables = watched(cap, both | {"seabed.steps_per_year": 12})
    tows = tables["tows"].query("year == 7").groupby(["fleet", "region"]).size()
    crabs = 4 * tows["dredge", "West"] + tows["dredge", "East"] + 2 * tows["rake"].sum()
    assert 1990 <= crabs <= 2000 and tables["in_season"]["shut"].all()
    (job,) = build_jobs(spatialsim.load(SEABED, both | {"procedures.managed.in_season": cap}))
    assert "the first is favoured" in " ".join(job.warnings)


def test_a_simulated_species_is_counted_from_its_own_numbers():
    clam = spatialsim.load(SEABED).table["seabed"]["species"]["scallop"]
    two = {"seabed.species.clam": clam, f"{FLEET}.catches.clam.efficiency": 0.3}
    two["seabed.surveys.survey.catches.clam.efficiency"] = 0.5
    cap = {"bycatch_numbers": {"clam": 100_000}}
    model = spatialsim.start(spatialsim.load(SEABED, FINE | two))
    for _ in range(6):
        model.advance()
    model.watch(InSeason(**cap), ["scallop"])
    model.advance(spatialsim.Quotas({"scallop": np.array([40.0, 40])}))
    assert model.records[-1].fleets[0].landed[:, 1].sum() == pytest.approx(100_000, rel=0.03)


def test_the_areas_of_a_rule_are_the_ones_that_shut():
    bay = {"seabed.areas.Bay.polygon": [[2000, 0], [4000, 0], [4000, 4000], [2000, 4000]]}
    each = {"method": "constant-catch", "catch_t": 10}
    rule = {"method": "by-region", "regions": {"Bay": each, "rest": each}}
    procedure = {"rule": rule, "in_season": {"min_kg_per_tow": {"Bay": 1e6}}}
    tables = loop(
        SEABED, FINE | bay | {"procedures.tried": procedure, "only.procedures": ["tried"]}
    )
    assert tables["in_season"].set_index("area")["shut"].to_dict() == {"Bay": True, "rest": False}
    assert whole(tables["timeseries"])["catch"].iloc[-1] == pytest.approx(10 + 10 / 24, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bycatch_numbers": {"crabs": 5}}, 'no fleet catches "crabs".*crab'),
        ({"min_kg_per_tow": {"North": 5}}, 'in_season.min_kg_per_tow.*"North"'),
    ],
)
def test_rules_that_cannot_be_kept_are_refused(keys, words):
    with pytest.raises(spatialsim.InputError, match=words):
        watched(keys, CRABS)


def test_the_regional_model_refuses_them():
    with pytest.raises(spatialsim.InputError, match="only the seabed has tows"):
        watched({"min_kg_per_tow": 5}, scenario=REGIONAL, apportionment={})


def test_a_run_keeps_the_table(tmp_path):
    settings = {"procedures.managed.in_season.min_kg_per_tow": 1e6}
    results = spatialsim.run(SEABED, tmp_path, settings=settings, workers=1, quiet=True)
    written = pd.read_csv(tmp_path / "in_season.csv")
    assert set(written["procedure"]) == {"managed"} and written["shut"].all()
    assert len(results.table("in_season")) == len(written) == 8
    assert "shuts an area when" in (tmp_path / "report.html").read_text("utf-8")
