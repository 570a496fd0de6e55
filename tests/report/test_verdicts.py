"""Verdicts where features meet, on the scenarios in verdicts/."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.runner import Runner
from spatialsim.report.decision.objectives import judge
from spatialsim.report.decision.procedures import in_a_sentence
from spatialsim.report.metrics.evidence import gather
from spatialsim.report.metrics.wording import words_of
from spatialsim.scenario.management.judging import METRICS, Metrics
from worlds import REGIONAL, SEABED, described, loop, whole

VERDICTS = Path(__file__).parent / "verdicts"


def stored(scenario, folder, settings=None):
    """A run without its report."""
    with ExitStack() as stack:
        Runner(stack, workers=1, quiet=True).run(spatialsim.load(scenario, settings), folder)
    return spatialsim.open_results(folder)


@pytest.mark.slow
def test_a_fleet_that_follows_patchy_recruits_does_not_pass_as_safe(tmp_path):
    results = stored(VERDICTS / "patchy_spr.toml", tmp_path, {"replicates": 4})
    means = whole(results.timeseries).query("year > 25").groupby("procedure")[["ssb", "spr"]].mean()
    (ssb, spr), (unfished, _) = means.loc["1.15 F40"], means.loc["unfished"]
    assert spr == pytest.approx(ssb / unfished, abs=0.02)
    assert results.objectives.set_index("procedure")["value"]["1.15 F40"] > 0.5


@pytest.mark.slow
def test_a_collapsed_stock_is_overfished_and_not_rebuilt(tmp_path):
    coarse = {"seabed.ground.cell_area_m2": 2000, "seabed.steps_per_year": 1}
    results = stored(VERDICTS / "drawn_steepness.toml", tmp_path, coarse)
    found = results.objectives.groupby("metric")
    assert found["value"].max()["p_rebuilt"] == 0 and found["value"].min()["p_overfished"] >= 0.35
    assert (results.objectives["replicates"] == 20).all()
    assert "would more than halve the recruits" in " ".join(gather(results)[0][0].warnings)


@pytest.mark.parametrize("by", ["assessment", "none"])
@pytest.mark.parametrize("closed", ["West", "Inshore"])
def test_the_catch_of_a_dropped_and_closed_region_is_not_added_to_the_quota(by, closed):
    inshore = {"polygon": [[-1, -1], [1200, -1], [1200, 2001], [-1, 2001]]}
    procedure = {"apportionment": {"by": by}, "closures": [{"areas": [closed]}], "max_increase": 0}
    settings = {"procedures.default": procedure, "seabed.areas.Inshore": inshore}
    tables = loop(VERDICTS / "dropped_and_closed.toml", settings | {"only.procedures": ["default"]})
    first = tables["fits"].iloc[0]
    quota = whole(tables["timeseries"])["quota"].dropna().iloc[0]
    assert quota == pytest.approx(min(0.08 * first["biomass_t"], 21.7), rel=0.02)


@pytest.mark.slow
def test_the_spatial_model_advises_as_perfect_knowledge_does_through_a_rotation():
    settings = {"years.feedback": 4, "only.procedures": ["perfect", "spatiotemporal"]}
    fits = loop(VERDICTS / "spatiotemporal_rotation.toml", settings)["fits"]
    advice = fits.pivot(index="year", columns="procedure", values="advice")
    assert advice["spatiotemporal"].to_numpy() == pytest.approx(advice["perfect"], rel=0.05)


@pytest.mark.slow
def test_the_plus_groups_weight_follows_f():
    """With three ages the fit's SSB is noisy, so the advice is judged for each tonne of it."""
    for replicate in (1, 2):
        fits = loop(VERDICTS / "plus_group.toml", replicate=replicate)["fits"]
        perfect, age = fits["advice"] / fits["ssb"]
        assert age == pytest.approx(perfect, rel=0.08)


@pytest.mark.slow
def test_a_reference_set_ranks_tests_and_prints_each_replicates_weighted_mean(tmp_path):
    results = stored(VERDICTS / "weighted_rank.toml", tmp_path, {"replicates": 6})
    judgement = judge(results, gather(results)[1])[-1]
    late = whole(results.timeseries).query("year > 45 and procedure == 'gentle'")
    by_level = late.groupby(["scenario", "replicate"])["catch"].mean()
    expected = np.median(0.6 * by_level["high"] + 0.4 * by_level["low"])
    assert judgement.ranked == ["gentle", "hard"]
    assert judgement.standings[1].maximised["value"] == pytest.approx(expected)
    assert (
        "Recommended: “gentle”. It meets every objective, and is clearly"
        in judgement.recommendation()
    )
    assert f"Long-term catch: {expected:.1f} t" in judgement.recommendation()


@pytest.mark.parametrize("scenario", [SEABED, REGIONAL])
def test_limits_may_be_in_tonnes_or_follow_the_unfished_twin(scenario, tmp_path):
    series = whole(loop(scenario)["timeseries"])
    assert (series["exploitable_biomass"] < series["biomass"]).all()
    limit = round(series["exploitable_biomass"].iloc[-1] * 1.05)
    objectives = {
        "tonnes": {"metric": "p_below_limit", "limit_t": limit, "of": "exploitable_biomass"},
        "ever": {"metric": "p_below_limit_once", "limit_t": limit},
        "share": {"metric": "ssb_over_unfished_last"},
    }
    settings = {f"objectives.{name}": keys | {"at_most": 0.5} for name, keys in objectives.items()}
    results = stored(scenario, tmp_path, settings | {"metrics.unfished": "dynamic"})
    years = results.manifest["scenario"]["years"]
    managed = whole(results.timeseries).query(
        f"year > {years['history']} and procedure == 'managed'"
    )
    last = managed[managed["year"] == managed["year"].max()]
    expected = {
        "tonnes": (managed["exploitable_biomass"] < limit).mean(),
        "ever": (managed["ssb"] < limit).groupby(managed["replicate"]).any().mean(),
        "share": (last["ssb"] / last["ssb_unfished_dynamic"]).median(),
    }
    found = results.objectives.query("procedure == 'managed'").set_index("objective")["value"]
    assert found.to_dict() == pytest.approx(expected)
    lines = {(limit.quantity, limit.values[0]) for limit in gather(results)[0][0].limits}
    assert {("exploitable_biomass", limit), ("ssb", limit)} < lines


def test_a_procedure_that_often_fell_back_is_named_with_its_cause(tmp_path):
    settings = {
        "procedures.hasty.rule": {"method": "index", "earlier_years": 5},
        "only.procedures": ["hasty"],
        "objectives.fed": {"metric": "catch_long", "at_least": -1e6},
    }
    results = spatialsim.run(SEABED, tmp_path, settings=settings, workers=1, quiet=True)
    row = pd.read_csv(tmp_path / "objectives.csv").iloc[0]
    assert row["rank"] == 1 and row["failed_share"] == 0.5 and "only 6 of the 7" in row["failure"]
    page = (results.folder / "report.html").read_text("utf-8")
    assert "But “hasty” failed or fell back on 50% of occasions" in page
    assert "It failed or fell back on 50%" in page and "catch_long" not in page.split("<script")[0]


def test_replicates_that_lack_a_metric_are_announced(tmp_path):
    rule = {"method": "exploitation-rate", "rate": 0.1}
    settings = {"procedures.cut.rule": rule, "years.feedback": 1, "replicates": 8}
    surveyed = stored(SEABED, tmp_path / "open", settings).fits["biomass_t"].median()
    results = stored(SEABED, tmp_path / "cut", settings | {"procedures.cut.rule.limit_t": surveyed})
    catches = whole(results.timeseries).query("year == 7 and procedure == 'cut'")["catch"]
    assert 0 < (closed := (catches == 0).sum()) < 8
    (warning,) = (text for text in gather(results)[0][0].warnings if text.startswith("under cut"))
    assert f"{closed} of 8 replicates have no value for" in warning and "cpue_long" in warning


def test_every_metric_has_words_of_its_own():
    names = [words_of(metric, Metrics()).name for metric in set(METRICS)]
    assert len(set(names)) == len(names) and not any("_" in name for name in names)
    row = {"value": 1662.1, "lower_95": 1540.3, "upper_95": 2007.0}
    assert words_of("catch_long", Metrics()).amount(row) == "1,660 t (1,540 to 2,010)"


def test_areas_with_the_same_rule_are_described_together():
    quota = {"method": "exploitation-rate", "rate": 0.3}
    regions = dict.fromkeys("ABC", quota) | {"rest": {"method": "effort", "days_at_sea": 900}}
    strips = {
        name: {"polygon": [[west, -1], [west + 1000, -1], [west + 1000, 4001], [west, 4001]]}
        for name, west in zip("ABC", (0, 1000, 2000), strict=True)
    }
    settings = {
        "seabed.areas": strips,
        "seabed.fleets.dredge.tows_per_day": 10,
        "procedures": {"plan": {"rule": {"method": "by-region", "regions": regions}}},
    }
    assert described(SEABED, settings) == (
        "Takes 30% of the surveyed biomass in each of A, B and C; and allows 900 days at sea a "
        "year in the rest of the ground."
    )


def test_a_procedure_is_described_in_a_sentence():
    keys = {
        "assessment": {"method": "age-structured"},
        "rule": {"method": "sloped", "share": 0.75},
        "interval_years": 3,
        "apportionment": {"by": "survey"},
        "closures": [{"areas": ["West"], "closed_years": 1, "open_years": 2}],
    }
    assert described(SEABED, {"procedures": {"plan": keys}}) == (
        "Fits an age model to the pooled data every 3 years, fishes at 75% of F40% (less when the "
        "stock is low), shares that out by the survey and closes West in rotation."
    )
    assert in_a_sentence(keys | {"description": "Today's plan."}, {}, True) == "Today's plan."
    stored_without_words = in_a_sentence(keys, {}, has_regions=True)
    assert "follows the rule sloped (share = 0.75)" in stored_without_words
