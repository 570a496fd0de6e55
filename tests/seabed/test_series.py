"""Series with no stations, into a fit and on into the loop. The simulator makes the data."""

import numpy as np
import pandas as pd
import pytest

from fixtures.fitting import SCALLOP, QuickFit, wanted_of, write_history
from spatialsim.conditioning.history import cautions, fits
from spatialsim.conditioning.history.dynamics import PatchRates
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.errors import InputError
from spatialsim.scenario.files.writing import toml_text
from worlds import SEABED, loop, simulate, whole

YEARS, POWER = 24, 0.6
GEAR = "seabed.fleets.dive.catches.scallop"
TRUE_GEAR = {"l50_mm": 85, "l95_mm": 100}
REEF = {
    "years": {"first": 2001, "history": YEARS, "feedback": 6},
    "seabed": {
        "steps_per_year": 1,
        "burn_in_years": 10,
        "ground": {"area_km2": 9, "nodes": 40, "cell_area_m2": 500},
        "recruitment_field": {"range_km": 3, "log_sd": 0.3},
        "species": {
            "scallop": {
                "sizes": 12,
                "min_length_mm": 30,
                "max_length_mm": 150,
                "ages": 4,
                "growth": {"linf_mm": 140, "k_per_year": 0.3, "spread": 0.3},
                "weight": {"a_kg": 1e-7, "b": 3},
                "maturity": {"l50_mm": 70, "l95_mm": 90},
                "natural_mortality_per_year": 0.2,
                "recruitment": {"unfished_per_m2": 0.2, "steepness": 0.8},
            }
        },
        "fleets": {
            "dive": {
                "targeting": {"power": 0},
                "sizes_sampled": 400,
                "catches": {
                    "scallop": {
                        "efficiency": 0.5,
                        "selectivity": TRUE_GEAR,
                        "min_size_mm": {"2001": 70, "2013": 100},
                        "discard_mortality": 0.2,
                        "history_f": np.interp(
                            range(YEARS), [0, 10, 16, 23], [0.05, 0.6, 0.2, 0.3]
                        ).tolist(),
                    }
                },
            }
        },
    },
    "procedures": {"scored": {"rule": {"method": "catch-rate-score"}}},
}
KNOWN = {"mortality_log_sd": 0, "growth_log_sd": 0}
MISTAKEN = {GEAR: {"efficiency": 0.2, "selectivity": {"l50_mm": 100, "l95_mm": 115}}}
SERIES = {
    "hours": {"file": "effort.csv", "fleet": "dive", "holds": "effort"},
    "sticky": {"file": "sticky.csv", "fleet": "dive", "is_relative": True, "power_log_sd": 0.5},
    "rough": {"file": "rough.csv", "fleet": "dive", "is_relative": True, "extra_variance": True},
    "thrown": {"file": "discards.csv", "fleet": "dive", "holds": "discards"},
    "landed": {"file": "sizes.csv", "fleet": "dive", "holds": "sizes", "sample_size": 400},
}


@pytest.fixture(scope="module")
def reef(tmp_path_factory):
    """The fit is given a wrong gear. Gives it, the truth, and the folder of the data."""
    folder, random = tmp_path_factory.mktemp("reef"), np.random.default_rng(1)
    (folder / "bed.toml").write_text(toml_text(REEF), "utf-8")
    model = simulate(folder / "bed.toml")
    truth = whole(model.truth())
    truth[["year"]].assign(catch_t=truth["catch"]).to_csv(folder / "landings.csv", index=False)
    for name, values, stated_cv, log_sd in (
        ("effort", truth["tows"], 0.05, 0.05),
        ("sticky", 30 * truth["cpue_kg_tow"] ** POWER, 0.03, 0.03),
        ("rough", truth["cpue_kg_tow"], 0.02, 0.3),
        ("discards", truth["other_deaths"] / 0.2, 0.1, 0.1),
    ):
        noisy = values * np.exp(random.normal(0, log_sd, YEARS))
        truth[["year"]].assign(value=noisy, cv=stated_cv).to_csv(
            folder / f"{name}.csv", index=False
        )
    classes = [f"n_{edge:.0f}" for edge in model.design.species[0].edges[:-1]]
    shares = model.observations("scallop").fleets[0].sizes.proportions
    pd.DataFrame(shares, truth["year"], classes).to_csv(folder / "sizes.csv")
    keys = KNOWN | {"series": SERIES, "start": "unfished", "fleet_selectivity_sd_mm": 15}
    out = tmp_path_factory.mktemp("fitted")
    return QuickFit(out, folder, MISTAKEN, survey=None, **keys), truth, folder


def test_a_history_with_no_stations_gives_the_stock_and_its_depletion(reef):
    found, truth, _ = reef
    assert np.abs(np.log(found.history["biomass_t"] / truth["biomass"])).mean() < 0.12
    draws = found.outlook().draws
    depletion = truth["ssb"].iloc[-1] / truth["ssb_unfished"].iloc[-1]
    assert draws["last_ssb_over_unfished"].median() == pytest.approx(depletion, rel=0.2)
    assert draws["first_ssb_over_unfished"].median() == pytest.approx(1, abs=0.1)


def test_it_finds_the_power_the_extra_variance_and_the_scale_of_the_discards(reef):
    fitted = reef[0].fitted
    assert fitted.levels()["power: sticky"]["value"] == pytest.approx(POWER, abs=0.07)
    table = fits.other_index_table(fitted).groupby("index")[["cv", "scale"]].mean()
    assert table["cv"]["rough"] == pytest.approx(0.3, abs=0.1)
    assert table["scale"]["thrown"] == pytest.approx(1, abs=0.3)


def test_the_fits_own_random_numbers_do_not_move_it(reef):
    other = fit_history(reef[0].fit.model.history, knots=1, noise=2).final
    for name in ("level", "habitat", "recruitment"):
        assert other.values[name] == pytest.approx(reef[0].fit.values[name], abs=0.002)


def test_a_stock_that_the_data_do_not_bound_draws_a_warning(reef):
    productivity = reef[0].outlook().productivity_table()
    assert not list(cautions.of_the_size(reef[0].fitted, productivity))
    vague = productivity.assign(upper=4 * productivity["lower"])
    assert "hardly tell the size" in next(cautions.of_the_size(reef[0].fitted, vague))


def test_the_sizes_of_a_survey_and_of_the_discards_are_predicted_from_their_own_animals(reef):
    """By hand, from the numbers that the fit has in its last year."""
    series = SERIES | {
        "seen": {"file": "sizes.csv", "survey": "swim", "holds": "sizes"},
        "small": {"file": "small.csv", "fleet": "dive", "holds": "discard-sizes"},
    }
    sizes = pd.read_csv(reef[2] / "sizes.csv")
    sizes.assign(**dict.fromkeys(sizes.filter(like="n_"), 1)).to_csv(
        reef[2] / "small.csv", index=False
    )
    swim = {"tows": 10, "catches": {"scallop": {"efficiency": 1}}}
    _, wanted = wanted_of(reef[2], {"seabed.surveys.swim": swim}, survey=None, series=series)
    model = HistoryModel(wanted.real.history, knots=1)
    parameters = model.base.reshape(1, 1, -1)
    predicted = model.sums.of(model.predict(parameters)[0])[0]
    rates = PatchRates.of(model.by_year(parameters))
    first = model.layout.last_lead_year(rates).numbers[-1]
    later = PatchRates(*(rate[..., model.layout.lead :] for rate in rates))
    *_, last = model.layout.dynamics.run(first, later)
    present, lengths = last.numbers[0][0, 0], np.arange(35, 150, 10)
    selected = 1 / (1 + 19 ** ((85 - lengths) / 15))
    met = present * (1 + last.harvests[0].escape[0, 0]) / 2
    expected = {"seen": present, "small": met * selected * (lengths < 100)}
    for samples in model.size_samples[1:]:
        groups = np.searchsorted(samples.from_mm, lengths, side="right") - 1
        by_hand = np.bincount(groups.clip(0), expected[samples.name])
        shares = samples.as_shares(predicted[model.rows[samples]])[-len(by_hand) :]
        assert len(by_hand) > 1 and shares == pytest.approx(by_hand / by_hand.sum(), abs=0.005)


def test_the_landed_sizes_give_the_selectivity_apart_from_the_legal_size(reef):
    fleet = simulate(reef[0].out, years=0).design.fleets[0]
    assert fleet.catches[0].curve_in(2030).l50_mm == pytest.approx(TRUE_GEAR["l50_mm"], abs=5)
    rule = {"method": "constant-catch", "catch_t": 30}
    tows = {}
    for size in (80, 100):
        procedure = {"rule": rule, "gear": {"min_size_mm": size}}
        series = loop(reef[0].out, {"procedures.scored": procedure})["timeseries"]
        tows[size] = whole(series)["tows"][YEARS]
    assert tows[80] < 0.85 * tows[100]


def test_rules_get_the_real_series_and_then_more_like_them(reef):
    found, _, folder = reef
    model = simulate(found.out, {"years.feedback": 40}, years=YEARS + 40)
    series = {each.gear: each.total for each in model.observations("scallop").surveys}
    assert list(series) == ["hours", "sticky", "rough"]
    assert series["sticky"][:YEARS] == pytest.approx(pd.read_csv(folder / "sticky.csv")["value"])
    rate = whole(model.truth())["cpue_kg_tow"].to_numpy()[YEARS:]
    sticky, rough = series["sticky"][YEARS:], series["rough"][YEARS:]
    assert np.mean(sticky / rate**POWER) == pytest.approx(30, rel=0.08)
    assert np.log(rough / rate).std() == pytest.approx(0.3, abs=0.1)
    real_sizes = pd.read_csv(folder / "sizes.csv").filter(like="n_").to_numpy()
    sizes = model.observations("scallop").fleets[0].sizes.proportions
    assert sizes[:YEARS] == pytest.approx(real_sizes, abs=1e-6)


def test_a_catch_rate_rule_acts_at_once_and_effort_goes_on_from_the_real(reef):
    found, truth, _ = reef
    tables = loop(found.out)
    first = tables["fits"].iloc[0]
    assert tables["fits"]["converged"].all() and first["year"] == 2024
    assert first["advice"] == pytest.approx(first["multiplier"] * truth["catch"].iloc[-1])
    tows = whole(tables["timeseries"])["tows"]
    assert tows[YEARS - 5 : YEARS].sum() == pytest.approx(truth["tows"][-5:].sum(), rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"seabed.fleets.dive.min_value_per_tow": 1000},
        {"seabed.fleets.dive.max_tows_per_year": 10},
        {"seabed.fleets.dive.max_sweeps_per_year": 0.001},
        {"seabed.fleets.dive.cost_per_trip": 1e9},
        {"seabed.fleets.dive.knowledge.kind": "noisy"},
        {"seabed.recruitment_field.log_sd": 1.5},
    ],
    ids=lambda settings: next(iter(settings)).rpartition(".")[2],
)
def test_no_key_changes_the_real_years(reef, settings):
    usual, changed = (whole(simulate(reef[0].out, given).truth()) for given in ({}, settings))
    assert changed["catch"].tolist() == pytest.approx(reef[1]["catch"].tolist(), rel=0.01)
    assert changed["biomass"].tolist() == pytest.approx(usual["biomass"].tolist(), rel=0.01)


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"file": "rough.csv", "fleet": "diver"}, 'series.x.fleet.*"diver"'),
        ({"file": "rough.csv", "survey": "camera"}, "seabed.surveys: none"),
        ({"file": "sizes.csv", "fleet": "dive", "holds": "sizes"}, "no stations and no index"),
        ({"file": "sizes.csv", "fleet": "dive", "holds": "sizes", "power": 2}, "does not apply"),
    ],
)
def test_a_series_that_cannot_be_fitted_is_refused(reef, series, words):
    with pytest.raises(InputError, match=words):
        wanted_of(reef[2], survey=None, series={"x": series})


def test_check_reads_the_tables_of_a_scenario_that_waits_for_its_landings(reef, call):
    def check(file):
        series = f'{SCALLOP}.fitted.series.x={{file = "{file}", fleet = "dive"}}'
        return call("check", reef[2] / "bed.toml", "--set", series)

    status, output, _ = check("rough.csv")
    assert status == 0 and "waits for a fit" in output and "Read rough.csv" in output
    status, _, error = check("landings.csv")
    assert status == 2 and "landings.csv" in error


@pytest.mark.slow
def test_a_survey_may_have_stations_in_some_years_and_totals_in_others(tmp_path):
    model = simulate(SEABED, {"seabed.regions": "unset", "years.history": 10})
    truth = write_history(model, tmp_path)
    pd.read_csv(tmp_path / "tows.csv").query("year < 7").to_csv(tmp_path / "tows.csv", index=False)
    total = model.observations("scallop").surveys[0].total
    totals = pd.DataFrame({"year": truth["year"], "value": total, "cv": 0.05})
    totals.to_csv(tmp_path / "totals.csv", index=False)
    series = {"totals": {"file": str(tmp_path / "totals.csv"), "survey": "survey"}}
    (tmp_path / "fit").mkdir()
    (tmp_path / "bed.toml").write_text(SEABED.read_text("utf-8"), "utf-8")
    shape = {"seabed.regions": "unset", "years.history": 10}
    found = QuickFit(out := tmp_path / "fit", tmp_path, shape, series=series, knots=6)
    assert np.abs(np.log(found.history["biomass_t"] / truth["biomass"])).max() < 0.15
    corner = {"areas": ["Corner"], "tows": 5, "first_year": 11}
    settings = {
        "only.procedures": ["on"],
        "procedures.on.rule": {"method": "exploitation-rate", "rate": 0.1, "survey": "survey"},
        "seabed.areas.Corner.polygon": [[0, 0], [2000, 0], [2000, 2000], [0, 2000]],
        "seabed.surveys.camera": corner | {"catches": {"scallop": {"efficiency": 1}}},
        "years.feedback": 1,
    }
    first = loop(out, settings)["fits"].iloc[0]
    assert first["biomass_t"] == pytest.approx(totals["value"].iloc[-1] / 0.5)


def test_a_rule_says_when_its_survey_is_older_than_its_interval():
    rule = {"method": "exploitation-rate", "rate": 0.1}
    settings = {"seabed.surveys.survey.interval_years": 3, "procedures.managed": "unset"}
    settings |= {"procedures.on.rule": rule, "only.procedures": ["on"], "years.feedback": 3}
    old = loop(SEABED, settings)["fits"].set_index("year")["acted_on_index_of"]
    assert old.dropna().to_dict() == {6: 4, 8: 7}
