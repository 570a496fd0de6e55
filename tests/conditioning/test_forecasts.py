"""Predictions at stations, blind forecasts, and the scores of those."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from fixtures.fitting import EVEN, LATE, QuickFit, wanted_of
from spatialsim.conditioning.history import hindcast, skill
from spatialsim.errors import InputError

pytestmark = pytest.mark.slow

ORIGIN = 2000
SHORT = {"years.history": 12}
FLAGS = ["--scenario", EVEN / "bed.toml", "--landings", EVEN / "landings.csv", "--knots", 6]
FORECASTS = ["forecast", "lower", "upper", "last_survey", "mean_of_three"]


@pytest.mark.parametrize("catches", ["sizes", pytest.param("weights", marks=pytest.mark.slow)])
def test_changing_the_later_data_changes_no_forecast(catches, tmp_path):
    truth = pd.read_csv(EVEN / "truth.csv")

    def forecasts(is_changed):
        tows = pd.read_csv(EVEN / "tows.csv")
        sizes = list(tows.filter(like="n_"))
        rates = truth[["year"]].assign(value=truth["biomass"], cv=0.2)
        if is_changed:
            is_later = tows["year"] > ORIGIN
            tows.loc[is_later, sizes] = 7 * tows.loc[is_later, sizes[::-1]].to_numpy()[::-1] + 1
            rates.loc[rates["year"] > ORIGIN, ["value", "cv"]] *= 3
        if catches == "weights":
            tows = tows.drop(columns=sizes).assign(weight_kg=tows[sizes].sum(axis=1) / 50)
        tows.to_csv(tmp_path / "tows.csv", index=False)
        rates.to_csv(tmp_path / "rates.csv", index=False)
        files = {"survey": str(tmp_path / "tows.csv"), "catch_rates": str(tmp_path / "rates.csv")}
        history = wanted_of(EVEN, SHORT, **files)[1].real.history
        return hindcast.blind_fit(history, knots=6, origin=ORIGIN, last=2002, seed=1).forecasts

    real, changed = forecasts(is_changed=False), forecasts(is_changed=True)
    assert real["series"].tolist() == ["survey", "survey", "catch rates", "catch rates"]
    assert (changed["observed"] > 2 * real["observed"]).all()
    assert changed[FORECASTS].to_numpy() == pytest.approx(real[FORECASTS].to_numpy(), rel=1e-6)
    assert real["forecast"].to_numpy() == pytest.approx(real["observed"], rel=0.2)


def test_a_forecast_allows_for_what_errors_by_size_would_do_to_a_total(tmp_path):
    """The tows' totals are kept as they were, so only their sizes can show those errors."""
    tows = pd.read_csv(EVEN / "tows.csv")
    sizes = list(tows.filter(like="n_"))
    weight = wanted_of(EVEN)[1].real.history.biology.weight
    year = tows["year"].to_numpy() - tows["year"].min()
    lags = np.abs(np.subtract.outer(range(len(sizes)), range(len(sizes))))
    random = np.random.default_rng(1)
    logs = random.multivariate_normal(np.zeros(len(sizes)), 0.35**2 * 0.7**lags, year.max() + 1)
    counts = tows[sizes].to_numpy()
    spoilt = counts * np.exp(logs)[year]
    factors = np.bincount(year, spoilt @ weight) / np.bincount(year, counts @ weight)
    tows[sizes] = spoilt / factors[year, None]
    tows.to_csv(tmp_path / "tows.csv", index=False)
    fitted = QuickFit(tmp_path, EVEN, {}, survey=str(tmp_path / "tows.csv"), knots=6).fitted
    assert fitted.year_log_sd(0) < 0.1
    assert fitted.forecast_log_sd(0) == pytest.approx(np.log(factors).std(), rel=0.3)
    assert QuickFit(tmp_path, EVEN, {}, knots=6).fitted.forecast_log_sd(0) < 0.1


def test_origins_are_the_last_possible_ones_or_are_refused():
    even, late = (wanted_of(folder)[1].real.history for folder in (EVEN, LATE))
    assert hindcast.chosen_origins(even, 3) == [2012, 2013, 2014]
    assert hindcast.chosen_origins(even, 99)[0] == 1993
    with pytest.raises(InputError, match=r"--hindcast: 2015 needs.*1991 to 2015"):
        hindcast.chosen_origins(even, [2000, 2015])
    with pytest.raises(InputError, match=r"--hindcast: needs 3 surveyed years"):
        hindcast.chosen_origins(late, 5)


def scored(ours, theirs):
    """Forecasts that err by these logs, from one origin each."""
    table = pd.DataFrame({"origin": range(len(ours)), "series": "a", "region": "all"})
    table = table.assign(observed=1.0, forecast=np.exp(ours), last_survey=np.exp(theirs))
    table = table.assign(mean_of_three=table["last_survey"] ** 2)
    return skill.skill_table(table.assign(lower=table["forecast"] / 1.15, upper=9))


def test_the_scores_are_those_worked_by_hand_and_only_clear_skill_is_claimed():
    ours, theirs = np.tile([0.1, -0.1, 0.2, 0.2], 3), np.tile([0.3, -0.3, 0.3, -0.3], 3)
    row = scored(ours, theirs).iloc[0]
    found = row[["mase_last_survey", "mase_mean_of_three", "log_bias", "coverage"]].tolist()
    assert found == pytest.approx([0.5, 0.25, 0.1, 0.5], rel=0.02)
    assert row["mase_last_survey_lower"] < 0.5 < row["mase_last_survey_upper"]
    assert "That shows skill" in skill.in_words(scored(ours, theirs))[0]
    assert "No skill is shown, since a forecast" in skill.in_words(scored(1.9 * ours, theirs))[0]
    assert "worse than using no model" in skill.in_words(scored(4 * ours, theirs))[0]
    assert "takes 5 origins" in skill.in_words(scored(ours[:4], theirs[:4]))[0]


def test_the_command_predicts_tows_that_it_never_saw_and_writes_a_hindcast(tmp_path, call):
    tows = pd.read_csv(EVEN / "tows.csv").query("year <= 2002")
    tows[::2].to_csv(tmp_path / "tows.csv", index=False)
    unseen = tows[1::2].sample(frac=1, random_state=1)
    stations = unseen.drop(columns=unseen.filter(like="n_").columns).assign(note="=kept")
    stations.iloc[3, list(stations).index("x_m")] = -9000
    stations.to_csv(tmp_path / "stations.csv", index=False)
    flags = *FLAGS, "--set", "years.history=12", "--predict", tmp_path / "stations.csv"

    def fitted(workers):
        out = tmp_path / f"on {workers}"
        more = "--hindcast", 5, "--workers", workers, "--out", out
        status, said, error = call("condition", tmp_path / "tows.csv", *flags, *more)
        assert status == 0 and "blind forecasts" in said, error
        return out

    out = fitted(workers=2)
    found = pd.read_csv(out / "predictions.csv")
    assert list(found) == [*stations, "expected_kg", "lower_kg", "upper_kg"]
    assert found["y_m"].tolist() == stations["y_m"].tolist() and found["note"][0] == "'=kept"
    assert np.flatnonzero(found["expected_kg"].isna()).tolist() == [3]
    weight = wanted_of(EVEN)[1].real.history.biology.weight
    found = found.assign(kg=unseen.filter(like="n_").to_numpy() @ weight).dropna()
    assert found["expected_kg"].sum() == pytest.approx(found["kg"].sum(), rel=0.05)
    assert 0.85 < found["kg"].between(found["lower_kg"], found["upper_kg"]).mean() < 0.96

    table = pd.read_csv(out / "hindcast.csv")
    assert list(table)[:10] == ["origin", "year", "series", "region", "observed", *FORECASTS]
    assert table["origin"].unique().tolist() == [1997, 1998, 1999, 2000, 2001]
    assert set(table["year"] - table["origin"]) == {1, 2}
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.7
    assert "MASE over the mean of three" in (out / "report.html").read_text("utf-8")
    assert (fitted(workers=1) / "hindcast.csv").read_bytes() == (out / "hindcast.csv").read_bytes()


def test_stations_outside_the_history_are_refused_before_the_fit(tmp_path, call):
    (tmp_path / "stations.csv").write_text(
        "year,x_m,y_m,area_m2\n2000,500,500,900\n2016,900,500,900\n"
    )
    flags = *FLAGS, "--predict", tmp_path / "stations.csv", "--out", tmp_path / "fit"
    status, _, error = call("condition", EVEN / "tows.csv", *flags)
    assert status == 2 and "stations.csv, row 3" in error and "1991-2015" in error
    assert not (tmp_path / "fit").exists()


def test_with_three_surveys_the_forecast_says_why_it_was_not_made(tmp_path, call):
    flags = "--scenario", LATE / "bed.toml", "--landings", LATE / "landings.csv", "--knots", 8
    assert call("condition", LATE / "tows.csv", *flags, "--out", tmp_path)[0] == 0
    (why,) = pd.read_csv(tmp_path / "forecast.csv")["note"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "there are 3" in why and why in page and "surplus production" in page
    found = json.loads((tmp_path / "condition.json").read_text("utf-8"))
    truth = pd.read_csv(LATE / "truth.csv")
    production = (truth["biomass"].diff().shift(-1) + truth["catch"]).mean()
    assert found["yields"]["surplus_production_t"] == pytest.approx(production, rel=0.05)


def test_a_fit_in_two_stages_has_the_same_checks_whoever_makes_them(tmp_path, call):
    """With two workers, the refits under other priors are made in another process."""
    flags = *FLAGS[:-1], 70, "--set", "years.history=6"
    pd.read_csv(EVEN / "tows.csv").query("year <= 1996").to_csv(tmp_path / "t.csv", index=False)

    def checks(workers):
        out = tmp_path / f"on {workers}"
        more = "--workers", workers, "--out", out
        status, _, progress = call("condition", tmp_path / "t.csv", *flags, *more)
        assert status == 0 and " left" in progress, progress
        assert len(set(re.findall(r"on (\d+) knots", progress))) == 2
        return [(out / f"{name}.csv").read_bytes() for name in ("priors", "retrospective")]

    assert checks(workers=2) == checks(workers=1)
