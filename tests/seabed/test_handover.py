"""The fitted history and its future are one model. The simulator made the files in histories/."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spatialsim
from fixtures.fitting import EVEN, PATCHY, SCALLOP, QuickFit, wanted_of, write_history
from spatialsim.api.history import histories_to_fit
from spatialsim.conditioning.history import cautions, soundness
from spatialsim.conditioning.history.stored import StoredHistory, Verdict
from spatialsim.errors import InputError
from spatialsim.scenario.experiment.reading import experiment_of, read_toml, with_settings
from spatialsim.scenario.files.writing import toml_text
from spatialsim.scenario.management.procedure import Reference
from spatialsim.seabed.productivity import productivity_of
from spatialsim.streams import Streams
from worlds import loop, simulate, whole

pytestmark = pytest.mark.slow

SURVEY = "seabed.surveys.survey"
LAST_YEAR = 2015
CROWDING = {"added_per_year": 0.3, "at_per_m2": 0.1, "below_mm": 80}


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
    assert "waits for a fit" in call("check", EVEN / "bed.toml", "--set", unset)[1]


def test_a_fit_that_did_not_converge_says_so_everywhere_and_recommends_nothing(
    even, tmp_path, call
):
    (advice,) = cautions.of_convergence([soundness.unsettled(even.fit)])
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


def test_landings_in_other_units_are_named_as_a_cause(even, tmp_path):
    meat = QuickFit(tmp_path, EVEN, landings="landings_meat.csv", knots=6)
    assert "same units" in " ".join(cautions.of_levels(meat.fitted))
    assert not list(cautions.of_levels(even.fitted))


def test_the_landings_are_not_blamed_for_a_wrong_natural_mortality(tmp_path):
    found = QuickFit(tmp_path, EVEN, {f"{SCALLOP}.natural_mortality_per_year": 0.15}, knots=6)
    said = " ".join([*cautions.of_levels(found.fitted), *cautions.of_landings(found.fitted)])
    assert "Natural mortality is estimated at 1." in said and "landings" not in said


@pytest.mark.parametrize("years", [None, [1992, 1997], [2010, 2015]])
def test_the_futures_recruits_average_those_of_the_chosen_years(even, years):
    """With no stock-recruit curve, the unfished recruits are those of any spawning stock."""
    settings = {f"{SCALLOP}.recruitment.steepness": 1}
    if years:
        settings[f"{SCALLOP}.fitted.recruitment_years"] = years
    design = simulate(even.out, settings, years=0).design
    future = [
        productivity_of(design.with_pasts(Streams(1, n)), 0, Reference()) for n in range(1, 41)
    ]
    mean = np.mean([each["unfished_recruits_millions"] for each in future])
    chosen = even.history[even.history["year"].between(*(years or [1992, LAST_YEAR]))]
    assert mean == pytest.approx(chosen["recruits_millions"].mean(), rel=0.05)


@pytest.mark.parametrize("years", [[1980, 2000], [2000, 2030], [2005, 2000]])
def test_recruitment_years_outside_the_history_are_refused(even, years):
    with pytest.raises(InputError, match=r"fitted\.recruitment_years.*from 1992 to 2015"):
        simulate(even.out, {f"{SCALLOP}.fitted.recruitment_years": years}, years=0)


def test_juvenile_deaths_and_a_larger_asymptote_are_found_and_carry_on(tmp_path):
    """The fit is told neither. Its survey's selectivity is known, and seed enter small."""
    (tmp_path / "deaths.py").write_text(
        "import numpy\n\n\ndef by_size(length_mm):\n"
        "    return 0.25 * 2.5 ** numpy.interp(length_mm, [70, 100], [1, 0])\n"
    )
    true = {
        f"{SCALLOP}.natural_mortality_per_year": {"function": f"{tmp_path / 'deaths.py'}:by_size"},
        f"{SCALLOP}.growth.linf_mm": 143,
    }
    model = simulate(EVEN / "bed.toml", true)
    truth = write_history(model, tmp_path)
    files = {"survey": str(tmp_path / "tows.csv"), "landings": str(tmp_path / "landings.csv")}
    found = QuickFit(tmp_path, EVEN, selectivity_log_sd=0, **files)
    levels = found.fitted.levels()
    assert levels["juvenile mortality"]["value"] == pytest.approx(2.5, rel=0.2)
    assert levels["asymptotic length"]["value"] == pytest.approx(143 / 137, abs=0.015)
    later = simulate(tmp_path, years=0).design.species[0].natural_mortality
    assert later[0] / later[-1] == pytest.approx(2.5, rel=0.3)
    draws = found.outlook().draws.median()
    assert draws["ssb_unfished_t"] == pytest.approx(truth["ssb_unfished"][0], rel=0.15)
    true_f = productivity_of(model.design, 0, Reference())["f_reference"]
    assert draws["f_reference"] == pytest.approx(true_f, rel=0.1)


def test_a_saturating_dredge_is_found_beside_a_camera_and_goes_on_saturating(tmp_path):
    """The true dredge has half its efficiency among 0.5 animals per m²."""
    camera = {"tows": 60, "tow_area_m2": 1000, "catches": {"scallop": {"efficiency": 1}}}
    world = {"years.history": 10, "seabed.surveys.camera": camera}
    model = spatialsim.start(
        spatialsim.load(EVEN / "bed.toml", world | {"seabed.recruitment_field.log_sd": 1.2})
    )
    model.design.surveys[0]._saturation[:] = 2
    for _ in range(10):
        model.advance()
    write_history(model, tmp_path, survey=1, name="camera.csv")
    truth = write_history(model, tmp_path)
    files = {"survey": str(tmp_path / "tows.csv"), "landings": str(tmp_path / "landings.csv")}
    surveys = {"camera": {"file": str(tmp_path / "camera.csv")}, "survey": {"saturates": True}}
    found = QuickFit(tmp_path, EVEN, world, gear="survey", surveys=surveys, knots=30, **files)
    halved_at = found.fitted.estimates()["surveys"]["survey"]["half_efficiency_per_m2"]
    assert halved_at["value"] == pytest.approx(0.5, rel=0.3)
    assert (found.history["biomass_t"] / truth["biomass"]).median() == pytest.approx(1, abs=0.08)
    data = simulate(tmp_path, {"years.feedback": 10}, years=20).observations("scallop")
    dredge, seen = (np.sum(s.total[s.year > 2000] / s.area[s.year > 2000]) for s in data.stations)
    stated = data.stations[0].caught.max() * len(data.stations[0].year) / len(data.stations[1].year)
    assert dredge / seen < 0.7 * stated


def test_the_growth_of_the_last_era_goes_on(tmp_path):
    """The tows of the last twelve years are from a world that grows 1.3 times as fast."""
    faster = {f"{SCALLOP}.growth.k_per_year": 1.3 * 0.444}
    write_history(simulate(EVEN / "bed.toml", faster), tmp_path)
    for name in ("tows.csv", "landings.csv"):
        early = pd.read_csv(EVEN / name).query("year < 2004")
        late = pd.read_csv(tmp_path / name).query("year >= 2004")
        pd.concat([early, late]).to_csv(tmp_path / name, index=False)
    files = {"survey": str(tmp_path / "tows.csv"), "landings": str(tmp_path / "landings.csv")}
    found = QuickFit(tmp_path, EVEN, growth_era_log_sd=0.15, **files)
    assert found.history["growth_factor"][:10].mean() == pytest.approx(1, abs=0.1)
    assert found.outlook().draws["growth_factor"].median() == pytest.approx(1.3, abs=0.1)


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


def test_a_crowded_history_is_fitted_and_goes_on_crowded(tmp_path):
    crowded = {f"{SCALLOP}.density_dependence": CROWDING}
    truth = write_history(simulate(EVEN / "bed.toml", crowded), tmp_path)
    files = {"survey": str(tmp_path / "tows.csv"), "landings": str(tmp_path / "landings.csv")}
    found = QuickFit(tmp_path, EVEN, crowded, **files)
    assert found.fitted.levels()["mortality"]["value"] == pytest.approx(1, abs=0.2)
    assert (found.history["biomass_t"] / truth["biomass"]).median() == pytest.approx(1, abs=0.07)
    assert StoredHistory.read(tmp_path / "posterior.npz").dynamics.species.crowding
    unfished = found.outlook().draws["ssb_unfished_t"].median()
    assert unfished == pytest.approx(truth["ssb_unfished"][0], rel=0.2)
