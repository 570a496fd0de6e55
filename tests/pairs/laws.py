"""What must hold of any scenario, whatever its features."""

import copy
import json
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import spatialsim
from fixtures.fitting import QuickFit
from fixtures.simulated_surveys import write_data
from pairs.features import FEEDBACK, HISTORY, LATER_FEATURES, MANAGED, PLAINEST, scenario_of
from spatialsim.api.running import check
from spatialsim.loop.runner import Runner
from spatialsim.report.decision.objectives import judge
from spatialsim.report.decision.procedures import in_a_sentence
from spatialsim.report.metrics.evidence import gather
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files.writing import toml_text
from worlds import loop, simulate, whole

WEST_M = {"West": (0, 700), "Middle": (700, 1400), "East": (1400, 2100), "Reserve": (0, 1050)}
ALWAYS_KNOWN = "catch_long", "p_overfishing", "p_overfished", "p_rebuilt", "p_below_limit"
FOR_GOOD = "a region", "to surveys too", "an area", "to one fleet"
# What the counts and the tows that are left in a quiet world can do.
QUIET_SSB, QUIET_CATCH, QUIET_TONNES = 0.03, 0.1, 2
NO_CONVERGENCE = "gradient", "Hessian", "converge", "rounds moved", "bound", "no single mode"


def written(table, path):
    path.write_text(toml_text(table), "utf-8")
    return path


def with_a_fitted_history(table, choice, fits):
    """fits: a folder, which keeps one for each kind of history."""
    kind = {
        name: choice[name]
        for name in ("crowding", "two fleets", "gaps and domes", "weighted cells", *LATER_FEATURES)
    }
    folder = fits / "-".join(map(str, kind.values()))
    if not (folder / "posterior.npz").exists():
        folder.mkdir(exist_ok=True)
        write_data(simulate(written(scenario_of(PLAINEST | kind), folder / "bed.toml")), folder)
        camera = {"camera": {"file": "camera.csv"}} if choice["a second survey"] else {}
        QuickFit(folder, folder, knots=3, survey="survey.csv", gear="survey", surveys=camera)
    species = table["seabed"]["species"]["scallop"]
    species["fitted"] = {"posterior": (folder / "posterior.npz").as_posix()}
    del species["recruitment"]["unfished_per_m2"]
    return table


def quotas_add_up_to_no_more_than_the_advice(choice, results):
    """No stage adds to a total, except a limit on change, and a fleet that the assessment leaves
    out, which may go on as it was. Only a closure takes any away."""
    series = whole(results.timeseries).query("procedure == 'tried'").dropna(subset="quota")
    taken = series["catch"] + series["shortfall"]
    np.testing.assert_allclose(taken, series["quota"], rtol=0.01, atol=0.5)
    if choice["rule"] == "none":
        return
    stages = ["rule", "limit_on_change", "closed_ground", "shares", "implementation"]
    advice = results.table("advice").query("procedure == 'tried'")
    assert (advice[stages] >= 0).all(axis=None)
    by_year = ["scenario", "replicate", "stock", "year"]
    totals = advice.groupby([*by_year, "unit"], observed=True)[stages].sum()
    assert (totals["limit_on_change"] <= totals["rule"] * (1 + 1e-9)).all()
    assert (totals["closed_ground"] <= totals["limit_on_change"] * (1 + 1e-9)).all()
    if choice["closure"] == "none" and choice["rule"] not in ("rotation", "the plan"):
        np.testing.assert_allclose(totals["closed_ground"], totals["limit_on_change"])
    if choice["data"] not in ("drop a region", "drop a fleet"):
        np.testing.assert_allclose(totals["shares"], totals["closed_ground"], atol=1e-9)
    np.testing.assert_allclose(totals["implementation"], totals["shares"])
    quotas = series.set_index(by_year)["quota"]
    if len(quotas):
        in_tonnes = totals["implementation"].xs("tonnes", level="unit")
        np.testing.assert_allclose(quotas, in_tonnes[quotas.index], atol=1e-9)


def closed_ground_yields_nothing(table, results):
    series = results.timeseries.query(f"procedure == 'tried' and year >= {MANAGED}")
    for closure in (Closure(**keys) for keys in table["procedures"]["tried"]["closures"]):
        years = [y for y in range(MANAGED, MANAGED + FEEDBACK) if closure.applies("fishing", y)]
        if closure.lasts_all_year and not closure.fleets:
            closed = series[series["year"].isin(years) & series["region"].isin(closure.areas)]
            assert not closed["catch"].any()
        if "seabed" in table:
            tows = results.table("tows").query("procedure == 'tried'")
            tows = tows[tows["year"].isin(years) & (closure.lasts_all_year | (tows["step"] == 1))]
            tows = tows[tows["fleet"].isin(closure.fleets or tows["fleet"])]
            assert not any(tows["x_m"].between(*WEST_M[area]).any() for area in closure.areas)


def no_replicate_drops_out_unannounced(results):
    summaries, evidence = gather(results)
    for summary in summaries:
        for row in summary.rows:
            if row["replicates"] < summary.replicates:
                assert row["metric"] not in ALWAYS_KNOWN, row
                assert not row["replicates"] or row["metric"] in " ".join(summary.warnings), row
        own_words = results.manifest["scenarios"][summary.index]["actions"]["tried"]
        assert in_a_sentence(summary.given["tried"], own_words, has_regions=True).endswith(".")
    assert all(judgement.recommendation() for judgement in judge(results, evidence))


def a_failure_is_of_convergence_or_was_foretold(fits, checked):
    reasons = set(fits["reason"]) - {""}
    faults = {reason for reason in reasons if not any(word in reason for word in NO_CONVERGENCE)}
    assert not faults or "Warning: procedures.tried" in "\n".join(checked), faults


def hold_a_noisy_world_to_the_laws(choice, folder, fits):
    table = scenario_of(choice)
    if choice["fitted"]:
        table = with_a_fitted_history(table, choice, fits)
    experiment = spatialsim.load(written(table, folder / "noisy.toml"))
    checked = check(experiment)
    with ExitStack() as stack:
        Runner(stack, workers=1, quiet=True).run(experiment, folder / "run")
    results = spatialsim.open_results(folder / "run")
    series = results.timeseries
    assert np.isfinite(series[["ssb", "catch", "spr", "ssb_unfished_dynamic"]]).all(axis=None)
    a_failure_is_of_convergence_or_was_foretold(results.fits, checked)
    quotas_add_up_to_no_more_than_the_advice(choice, results)
    closed_ground_yields_nothing(table, results)
    no_replicate_drops_out_unannounced(results)

    procedures_do_not_touch_each_other(table, series, folder)
    if choice["a changing sea"] and not choice["regional"]:
        a_rate_moves_the_way_that_its_response_says(choice, folder)


def procedures_do_not_touch_each_other(table, series, folder):
    """They share their random numbers, so their names, their order and the others that run beside
    them change nothing at all. A rule on the survey shows any that leaks from another."""
    surveyed = {"rule": {"method": "exploitation-rate", "rate": 0.1}}

    def run(**procedures):
        path = written(table | {"procedures": procedures}, folder / "again.toml")
        found = loop(path)["timeseries"]
        return {
            name: rows.drop(columns="procedure").reset_index(drop=True)
            for name, rows in found.groupby("procedure")
        }

    together = run(first={}, renamed=table["procedures"]["tried"], last=surveyed)
    pd.testing.assert_frame_equal(together["last"], run(last=surveyed)["last"], rtol=1e-9)
    before = series.query("procedure == 'tried'").head(len(together["renamed"]))
    for column in ("ssb", "catch", "advice", "ssb_unfished_dynamic"):
        np.testing.assert_allclose(together["renamed"][column], before[column], rtol=1e-9)


def a_rate_moves_the_way_that_its_response_says(choice, folder):
    """The sea warms, so a rate with a positive slope rises."""
    table = scenario_of(choice | {"drawn": False, "reference set": False}) | {
        "procedures": {"none": {}}
    }

    def unfished_ssb(responses):
        table["seabed"]["species"]["scallop"]["responses"] = responses
        truth = simulate(written(table, folder / "warmer.toml")).truth()
        return whole(truth).query("stock == 'scallop'")["ssb_unfished_dynamic"].iloc[-1]

    usual = unfished_ssb([])
    for rate, sign in {"natural-mortality": -1, "growth": 1, "recruitment": 1}.items():
        response = {"of": rate, "covariate": "heat", "log_slope": 0.1}
        assert np.sign(unfished_ssb([response]) - usual) == sign, rate


def is_well_specified(choice):
    """Whether the assessment is meant to give what perfect knowledge does."""
    knows_closures = choice["assessment"] == "spatiotemporal" and choice["structure"] != "separate"
    return (
        choice["assessment"] in ("age-structured", "size-structured", "spatiotemporal")
        and choice["data"] not in ("drop a region", "drop a fleet", "misplace")
        and (knows_closures or choice["closure"] not in FOR_GOOD)
        and not (choice["closure"] == "a season" and choice["apportionment"] == "none")
        and not (choice["crowding"] or choice["a changing sea"] or choice["gaps and domes"])
        and (choice["assessment"] == "spatiotemporal" or not choice["by place"])
    )


def _renamed_and_reordered(table):
    """The regions, the species and the surveys. Fleets fish in their order, so that stays."""
    table = copy.deepcopy(table)
    if seabed := table.get("seabed"):
        for key in ("regions", "species"):
            seabed[key] = dict(reversed(seabed[key].items()))
    else:
        table["regional"]["regions"].reverse()
        table["regional"]["surveys"] = dict(reversed(table["regional"]["surveys"].items()))
    return json.loads(json.dumps(table).replace("West", "Zeal").replace("dredge", "trawl"))


def hold_a_quiet_world_to_the_laws(choice, folder):
    """Names key the random numbers, so only good data can show that they change nothing."""
    table = scenario_of(choice, is_noisy=False) | {"output": {}}
    tried = table["procedures"]["tried"]

    def managed(table, name):
        tables = loop(written(table, folder / f"{name}.toml"))
        assert tables["fits"]["converged"].all(), set(tables["fits"]["reason"])
        series = tables["timeseries"].replace({"region": {"Zeal": "West"}})
        series = series.set_index(["procedure", "stock", "region", "year"]).sort_index()
        return series.query(f"year > {HISTORY}")

    # Where regions are alike, chance decides which a rotation closes, so only its quota is kept.
    steady = tried
    if choice["rule"] in ("rotation", "the plan"):
        steady = tried | {"rule": tried["rule"] | {"close_above": 1}}
    table["procedures"] = {"tried": steady}
    first, second = managed(table, "quiet"), managed(_renamed_and_reordered(table), "other")
    assert first.index.equals(second.index)
    np.testing.assert_allclose(first["ssb"], second["ssb"], rtol=QUIET_SSB)
    np.testing.assert_allclose(first["catch"], second["catch"], rtol=QUIET_CATCH, atol=QUIET_TONNES)

    if is_well_specified(choice):
        on_f = tried | {"rule": {"method": "constant-f"}}
        on_f.pop("max_increase", None)
        perfect = on_f | {"assessment": {"method": "perfect-knowledge"}, "diagnostics": {}}
        found = managed(table | {"procedures": {"fit": on_f, "true": perfect}}, "true")
        advice = found["advice"].xs(("all", MANAGED), level=("region", "year"))
        assert advice["fit"].to_numpy() == pytest.approx(advice["true"], rel=0.1)
