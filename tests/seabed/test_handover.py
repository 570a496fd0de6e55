"""The fitted history and its future are one model. The simulator made the files in histories/."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.api import projection_scenario
from spatialsim.api.history import Wanted, histories_to_fit
from spatialsim.api.history_fit import HistoryFit
from spatialsim.conditioning.history import cautions
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.refits import Refits
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.stored import StoredHistory, Verdict
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.errors import InputError
from spatialsim.scenario.experiment.reading import (
    experiment_of,
    read_table_of,
    read_toml,
    with_settings,
)
from spatialsim.scenario.files.writing import toml_text
from spatialsim.scenario.management.procedure import Reference
from worlds import loop, simulate, whole

EVEN, PATCHY = (Path(__file__).parent / "histories" / name for name in ("even", "patchy_deaths"))
SCALLOP, SURVEY = "seabed.species.scallop", "seabed.surveys.survey"
LAST_YEAR = 2015
CROWDING = {"added_per_year": 0.3, "at_per_m2": 0.1, "below_mm": 80}


def wanted_of(folder, settings=None, **keys):
    path = folder / "bed.toml"
    given = read_table_of(path, list((settings or {}).items()))[0]
    keys = {"survey": "tows.csv", "landings": "landings.csv", "knots": 12} | keys
    table, _ = projection_scenario.to_be_fitted(given, "scallop", keys, ())
    experiment = experiment_of(table, path, None)
    return table, Wanted.of(experiment.scenario, experiment.files, "scallop", seed=1)


def write_history(model, folder):
    """Its tows.csv and landings.csv. Gives the truth."""
    data, truth = model.observations("scallop"), whole(model.truth())
    stations, edges = data.stations[0], model.design.species[0].edges
    x, y = data.ground.centres[stations.place].T
    tows = pd.DataFrame({"year": stations.year, "x_m": x, "y_m": y, "area_m2": stations.area})
    tows[[f"n_{edge:03.0f}" for edge in edges[:-1]]] = stations.counts
    tows.to_csv(folder / "tows.csv", index=False)
    landings = truth[["year", "region"]].assign(catch_t=truth["catch"])
    landings.to_csv(folder / "landings.csv", index=False)
    return truth


class QuickFit:
    """As `condition` does, without the refits and the report."""

    def __init__(self, out, folder, settings=None, **keys):
        table, wanted = wanted_of(folder, settings, **keys)
        self.out, self.fit = out, fit_history(wanted.real.history, wanted.real.knots).final
        assert self.fit.converged
        self.fitted = FittedStock.of(self.fit, spawning_step=0, seed=1)
        self.history = whole(self.fitted.history_table())
        self._handing_on = HistoryFit(wanted.design, wanted.real, "scallop", Reference(), seed=1)
        self.stored = self._handing_on.stored(self.fitted)
        self.stored.write(out / "posterior.npz")
        projection_scenario.write(
            table, "scallop", wanted.real.gears, "posterior.npz", wanted.files, out
        )

    def outlook(self):
        return self._handing_on.outlook(self.stored, draws=24)

    def onward(self, rule, replicates=6, **years):
        settings = {"procedures.F40": "unset", "procedures.on.rule": rule, "years": years}
        return pd.concat(loop(self.out, settings, n + 1)["timeseries"] for n in range(replicates))


@pytest.fixture(scope="module")
def even(tmp_path_factory):
    return QuickFit(tmp_path_factory.mktemp("even"), EVEN)


def test_patchy_deaths_do_not_inflate_the_recruits(tmp_path):
    found, truth = QuickFit(tmp_path, PATCHY), pd.read_csv(PATCHY / "truth.csv")
    recruits = 1000 * found.history["recruits_millions"].mean() / truth["recruitment"].mean()
    assert recruits == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "wrongly",
    [{f"{SURVEY}.catches.scallop.efficiency": 0.25}, {f"{SCALLOP}.growth.k_per_year": 0.533}],
    ids=["efficiency", "growth"],
)
def test_the_landings_that_held_the_fitted_stock_still_hold_it(wrongly, tmp_path):
    found = QuickFit(tmp_path, EVEN, wrongly)
    held = found.history.tail(15)
    series = found.onward({"method": "constant-catch", "catch_t": held["catch_t"].mean()})
    later = whole(series).query(f"year > {LAST_YEAR + 10}")
    assert later["biomass"].mean() == pytest.approx(held["biomass_t"].mean(), rel=0.15)


def test_the_reports_future_is_the_one_that_a_run_has(even):
    future = even.outlook().future_table()
    rule = {"method": "constant-catch", "catch_t": future["catch_t"].mean()}
    later = whole(even.onward(rule, feedback=20)).query(f"year > {LAST_YEAR + 5}")
    assert later["biomass"].mean() == pytest.approx(future["biomass_t"][5:].mean(), rel=0.12)


def test_effort_goes_on_from_the_last_real_year(even):
    rule = {"method": "effort", "tows": 500}
    settings = {"procedures.on": {"rule": rule, "max_decrease": 0.1}, "years.feedback": 1}
    tows = whole(loop(even.out, settings)["timeseries"]).query("procedure == 'on'")["tows"]
    assert tows.iloc[-2] > 3000 and tows.iloc[-1] == pytest.approx(0.9 * tows.iloc[-2], rel=0.01)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        (f"{SURVEY}.catches.scallop.efficiency", 0.25, "survey's efficiency"),
        (f"{SURVEY}.month", 1, "survey's month"),
        (f"{SCALLOP}.natural_mortality_per_year", 0.3, "natural mortality"),
        (f"{SCALLOP}.growth.linf_mm", 130, "growth"),
        (f"{SCALLOP}.weight.b", 2.9, "weight"),
        (f"{SCALLOP}.density_dependence", CROWDING, "crowding"),
        ("seabed.fleets.dredge.catches.scallop.selectivity.l50_mm", 90, "selectivity"),
        ("seabed.fleets.dredge.targeting.power", 2, "targeting"),
    ],
)
def test_a_change_to_what_the_fit_took_as_given_is_refused(even, key, value, words):
    with pytest.raises(InputError, match=f"other values for.*{words}.*fit again.*after-history"):
        spatialsim.start(spatialsim.load(even.out, {key: value}))
    settings = {key: value, f"{SCALLOP}.fitted.changes": "after-history"}
    history = whole(simulate(even.out, settings, years=1).truth())
    assert history["recruitment"][0] > 0


def test_only_what_the_fit_did_not_use_may_be_drawn(even, call):
    def check(key, median):
        drawn = f'{{distribution = "lognormal", median = {median}, log_sd = 0.02}}'
        return call("check", even.out, "--set", f"{SCALLOP}.{key}={drawn}")

    status, _, error = check("natural_mortality_per_year", 0.25)
    assert status == 2 and "natural_mortality_per_year: is drawn" in error
    assert check("recruitment.steepness", 0.8)[0] == 0


def test_a_run_fits_each_level_of_a_factor_that_the_fit_rests_on():
    table, _ = wanted_of(EVEN)
    changes = [(f"M.{n}.{SCALLOP}.natural_mortality_per_year", n / 10) for n in (2, 3)]
    changes += [(f"h.{n}.{SCALLOP}.recruitment.steepness", n / 10) for n in (7, 9)]
    table = with_settings(table, [(f"factors.{key}", value) for key, value in changes])
    fits = histories_to_fit(experiment_of(table, EVEN / "bed.toml", None))
    assert [len(labels) for _, labels in fits] == [2, 2]
    assert [each_fit.real.history.biology.natural_mortality[0] for each_fit, _ in fits] == [
        0.2,
        0.3,
    ]


def test_check_warns_of_a_rule_that_needs_logbooks_and_its_failures_are_recorded(even, call):
    procedure = {"rule": {"method": "index"}, "data": {"index": "nominal-cpue"}}
    flags = "--set", "procedures.on.rule.method=index", "--set"
    assert (
        "no logbooks" in call("check", even.out, *flags, "procedures.on.data.index=nominal-cpue")[1]
    )
    fits = loop(even.out, {"procedures.on": procedure, "years.feedback": 2})["fits"]
    assert not fits.query("procedure == 'on'")["converged"].any()


def test_check_says_that_a_scenario_waits_for_its_fit(call):
    unset = f"{SCALLOP}.recruitment.unfished_per_m2=unset"
    assert "waits for a fit" in call("check", EVEN / "bed.toml", "--set", unset)[2]


def test_a_fit_that_did_not_converge_says_so_everywhere_and_recommends_nothing(
    even, tmp_path, call
):
    (advice,) = cautions.of_convergence(replace(even.fit, converged=False))
    assert "did NOT converge" in advice and "--knots" in advice
    verdict = Verdict(converged=False, notes=["Some tows were lost."], warnings=[advice])
    replace(even.stored, verdict=verdict).write(tmp_path / "posterior.npz")
    table = read_toml(even.out / "scenario.toml")
    table["metrics"] = {"maximise": "catch_long"}
    table["objectives"] = {"fed": {"metric": "catch_long", "at_least": 1}}
    table["years"]["feedback"], table["replicates"] = 2, 2
    (tmp_path / "scenario.toml").write_text(toml_text(table), "utf-8")

    assert "but its history did not converge" in call("check", tmp_path)[1]
    run = "run", tmp_path, "--out", tmp_path / "run", "--workers", 1
    screen = "".join(call(*run)[1:])
    page = (tmp_path / "run/report.html").read_text("utf-8")
    manifest = json.loads((tmp_path / "run/manifest.json").read_text("utf-8"))
    assert manifest["histories"][0]["converged"] is False
    for said in (screen, page, json.dumps(manifest)):
        assert "did NOT converge" in said and "Some tows were lost." in said
    assert "accept_unconverged_history" in page and "meets every objective" not in screen + page
    tuning = "--procedure", "F40", "--key", "rule.share", "--between", 0.5, 1
    status, _, error = call("tune", tmp_path, *tuning, "--out", tmp_path / "tune")
    assert status == 2 and "accept_unconverged_history" in error
    insisting = "".join(call(*run, "--set", "metrics.accept_unconverged_history=true")[1:])
    assert "meets every objective" in insisting and "did NOT converge" in insisting


@pytest.mark.slow
def test_landings_in_other_units_are_named_as_a_cause():
    _, wanted = wanted_of(EVEN, landings="landings_meat.csv", knots=6)
    fit = fit_history(wanted.real.history, 6).final
    fitted = FittedStock.of(fit, spawning_step=0, seed=1)
    assert cautions.suspects_removals(fitted)
    factor = Refits.of(fit, 0, seed=1, frees_efficiency=True).removals_factor()
    assert "same units" in " ".join(cautions.of_landings(fitted, factor))


def test_later_surveys_are_as_noisy_as_the_real_ones(tmp_path):
    """The real tows are given noise by tow and by year, which the scenario does not mention."""
    tows, random = pd.read_csv(EVEN / "tows.csv"), np.random.default_rng(1)
    by_year = np.exp(random.normal(0, 0.25, LAST_YEAR + 1))[tows["year"]]
    noise, sizes = by_year * random.gamma(1.5, 1 / 1.5, len(tows)), tows.filter(like="n_").columns
    tows[sizes] = random.poisson(tows[sizes] * noise[:, None])
    tows.to_csv(tmp_path / "noisy.csv", index=False)
    found = QuickFit(tmp_path, EVEN, survey=str(tmp_path / "noisy.csv"), knots=6)

    def errors(settings):
        model = simulate(found.out, {"years.feedback": 50} | settings, years=75)
        index = model.observations("scallop").surveys[0].total
        return np.split(np.log(index / whole(model.truth())["biomass"].to_numpy()), [25])

    real, later = errors({})
    assert real.std() > 0.2 and later.std() == pytest.approx(real.std(), rel=0.3)
    assert errors({f"{SCALLOP}.fitted.survey_noise": "scenario"})[1].std() < 0.6 * real.std()


@pytest.mark.slow
def test_a_crowded_history_is_fitted_and_goes_on_crowded(tmp_path):
    crowded = {f"{SCALLOP}.density_dependence": CROWDING}
    truth = write_history(simulate(EVEN / "bed.toml", crowded), tmp_path)
    files = {"survey": str(tmp_path / "tows.csv"), "landings": str(tmp_path / "landings.csv")}
    found = QuickFit(tmp_path, EVEN, crowded, **files)
    assert found.fitted.levels()["mortality"]["value"] == pytest.approx(1, abs=0.2)
    assert (found.history["biomass_t"] / truth["biomass"]).median() == pytest.approx(1, abs=0.07)
    assert StoredHistory.read(tmp_path / "posterior.npz").dynamics.crowding
    unfished = found.outlook().draws["ssb_unfished_t"].median()
    assert unfished == pytest.approx(truth["ssb_unfished"][0], rel=0.2)


def test_the_slopes_that_the_fit_follows_match_differences():
    _, wanted = wanted_of(EVEN, {f"{SCALLOP}.density_dependence": CROWDING}, knots=3)
    model, random = HistoryModel(wanted.real.history, 3, np.float64), np.random.default_rng(1)
    shape = len(model.patches), 2, model.parameter_count
    parameters = model.base + 0.2 * random.standard_normal(shape)
    direction = random.standard_normal(shape)
    for values in (parameters, direction):
        growth = model.dynamics.split(values).growth
        growth[:] = growth[:1]  # all patches share it
    weights = random.standard_normal(model.predict(parameters).log_density.shape)

    def total(step):
        return (weights * model.predict(parameters + step * direction).log_density).sum()

    along = (model.pulled_back(parameters, weights) * direction).sum()
    assert along == pytest.approx((total(1e-5) - total(-1e-5)) / 2e-5, rel=1e-4)
