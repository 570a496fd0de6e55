"""What must hold of any scenario, whatever its features."""

import copy
import json
from collections import defaultdict
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

import spatialsim
from pairs.features import FEEDBACK, HISTORY, LATER_FEATURES, MANAGED, PLAINEST, scenario_of
from seabed.test_handover import QuickFit
from seabed.test_several_surveys import write_data
from spatialsim.api.running import check
from spatialsim.loop.manager import Manager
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
NO_CONVERGENCE = "gradient", "Hessian", "converge", "rounds moved", "bound", "no single mode"


def written(table, path):
    path.write_text(toml_text(table), "utf-8")
    return path


def with_a_fitted_history(table, choice, fits):
    """fits: a folder, which keeps one for each kind of history."""
    kind = {
        name: choice[name] for name in ("crowding", "two fleets", "gaps and domes", *LATER_FEATURES)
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


class Spy:
    """Keeps what each rule advised, and the quotas that were made of it."""

    def __init__(self, stack):
        self.orders, self._advised = [], defaultdict(float)
        assess, advise = Manager._assess, Manager.advise

        def assessing(manager, model, name, data, *others):
            advice = assess(manager, model, name, data, *others)
            if advice and advice.catch is not None:
                self._advised[manager] += advice.catch.sum(axis=1)
            return advice

        def advising(manager, model, years):
            orders = advise(manager, model, years)
            if orders.catch is not None:
                fleets = model.observations(manager.stock).fleets
                self.orders.append((self._advised.pop(manager), orders.catch, fleets))
            return orders

        stack.enter_context(mock.patch.object(Manager, "_assess", assessing))
        stack.enter_context(mock.patch.object(Manager, "advise", advising))


def quotas_add_up_to_no_more_than_the_advice(choice, spy, series):
    """A fleet that the assessment leaves out may go on as it was, on its own account."""
    left_out = {"drop a region": ":West", "drop a fleet": "dredge:East"}.get(choice["data"])
    if choice["apportionment"] not in ("assessment", "none"):
        left_out = None
    for advised, quotas, fleets in spy.orders:
        is_apart = np.array([bool(left_out) and fleet.name.endswith(left_out) for fleet in fleets])
        is_apart &= choice["assessment"] != "perfect-knowledge"
        assert (quotas >= 0).all() and (quotas @ ~is_apart <= advised * (1 + 1e-9)).all()
        assert (
            quotas[:, is_apart] <= np.array([fleet.total[-1] for fleet in fleets])[is_apart] + 1e-9
        ).all()
    limited = whole(series).dropna(subset="quota")
    assert (limited["catch"] <= 1.01 * limited["quota"] + 0.5).all()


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
        assert in_a_sentence(summary.given["tried"], has_regions=True).endswith(".")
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
        spy = Spy(stack)
        Runner(stack, workers=1, quiet=True).run(experiment, folder / "run")
    results = spatialsim.open_results(folder / "run")
    series = results.timeseries
    assert np.isfinite(series[["ssb", "catch", "spr", "ssb_unfished_dynamic"]]).all(axis=None)
    a_failure_is_of_convergence_or_was_foretold(results.fits, checked)
    quotas_add_up_to_no_more_than_the_advice(choice, spy, series)
    closed_ground_yields_nothing(table, results)
    no_replicate_drops_out_unannounced(results)

    # Procedures share their random numbers, so their names and order change nothing at all.
    table["procedures"] = {"first": {}, "renamed": table["procedures"]["tried"]}
    again = loop(written(table, folder / "again.toml"))["timeseries"].query(
        "procedure == 'renamed'"
    )
    before = series.query("procedure == 'tried'").head(len(again))
    for column in ("ssb", "catch", "advice", "ssb_unfished_dynamic"):
        np.testing.assert_allclose(again[column], before[column], rtol=1e-9)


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


def _gap(first, second):
    """The largest difference, in units of a tenth of the largest catch or of 3% of the SSB."""
    assert first.index.equals(second.index)
    in_catch = (first["catch"] - second["catch"]).abs() / max(0.1 * first["catch"].max(), 1e-9)
    in_ssb = (first["ssb"] - second["ssb"]).abs() / (0.03 * second["ssb"])
    return max(in_catch.max(), in_ssb.max())


def hold_a_quiet_world_to_the_laws(choice, folder):
    """Names key the random numbers, so only good data can show that they change nothing."""
    table = scenario_of(choice, is_noisy=False) | {"output": {}}
    tried = table["procedures"]["tried"]
    table["procedures"] = {"tried": tried}

    def managed(table, name):
        tables = loop(written(table, folder / f"{name}.toml"))
        series = tables["timeseries"].replace({"region": {"Zeal": "West"}})
        series = series.set_index(["procedure", "stock", "region", "year"]).sort_index()
        return series.query(f"year > {HISTORY}"), tables["fits"]["converged"].all()

    (first, converged), (second, again) = (
        managed(table, "quiet"),
        managed(_renamed_and_reordered(table), "other"),
    )
    # Where regions are alike, chance decides which the rotation closes.
    if converged and again and choice["rule"] not in ("rotation", "the plan"):
        gap = _gap(first, second)
        if gap > 1:  # few tows, or a weak model, can make so much of the little noise that is left
            seeds = [managed(table | {"seed": seed}, "seed")[0] for seed in range(101, 105)]
            assert gap <= 2 * max(_gap(first, other) for other in seeds)

    if is_well_specified(choice):
        on_f = tried | {"rule": {"method": "constant-f"}}
        on_f.pop("max_increase", None)
        perfect = on_f | {"assessment": {"method": "perfect-knowledge"}, "diagnostics": {}}
        found, converged = managed(table | {"procedures": {"fit": on_f, "true": perfect}}, "true")
        advice = found["advice"].xs(("all", MANAGED), level=("region", "year"))
        assert converged, "a fit to good data failed"
        assert advice["fit"].to_numpy() == pytest.approx(advice["true"], rel=0.1)
