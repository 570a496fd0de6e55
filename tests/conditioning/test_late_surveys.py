"""Thirty years of landings, with tows in only the last three."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fixtures.fitting import EVEN, LATE, QuickFit, wanted_of
from spatialsim.conditioning.history import soundness
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import FittedStock
from worlds import loop

pytestmark = pytest.mark.slow

TRUTH = pd.read_csv(LATE / "truth.csv")
FIRST_SURVEY = 2018


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    return QuickFit(tmp_path_factory.mktemp("late"), LATE, knots=30)


def holds_the_truth(history):
    return TRUTH["biomass"].between(history["biomass_lower_t"], history["biomass_upper_t"])


def test_it_converges_and_its_intervals_hold_the_truth(late):
    is_surveyed = late.history["year"] >= FIRST_SURVEY
    assert (late.history["biomass_cv"][is_surveyed] < 0.15).all()
    assert holds_the_truth(late.history).all()
    assert late.history["biomass_cv"].max() < 0.2


def test_every_draw_takes_the_landings_and_gives_the_surveys_catch(late):
    model, draws = late.fitted.model, late.fitted.draws
    assert np.abs(draws.stock.landed[..., -1] / model.history.landings_kg[0] - 1).max() < 0.01
    (survey,) = model.surveys
    totals = draws.sums[:, model.rows[survey]][:, :3]
    assert np.abs(np.log(totals / survey.sums.given[:3])).max() < 0.3


def test_the_size_model_converges_after_years_that_have_no_sizes(late):
    settings = {"procedures.F40.assessment.method": "size-structured", "years.feedback": 3}
    runs = [loop(late.out, settings, replicate) for replicate in (1, 2)]
    assert pd.concat(run["fits"] for run in runs)["converged"].tolist() == [True] * 6


def test_unsurveyed_early_years_do_not_blur_the_surveyed(late, tmp_path):
    short = {"years.first": FIRST_SURVEY, "years.history": 3}
    without = QuickFit(tmp_path, LATE, short, knots=30).history
    assert (late.history["biomass_cv"][-3:].to_numpy() < 1.2 * without["biomass_cv"]).all()


def test_each_start_holds_the_truth_and_a_free_one_knows_least(late, tmp_path):
    """The true stock began unfished."""
    unfished = QuickFit(tmp_path, LATE, start="unfished").history
    free = QuickFit(tmp_path, LATE, start="free").history
    assert holds_the_truth(unfished).mean() > 0.9 and holds_the_truth(free).mean() > 0.9
    assert unfished["biomass_cv"][0] < free["biomass_cv"][0]


def test_rounding_does_not_decide_the_fit(late):
    """Another processor differs in the last digits of every sum."""
    history = late.fitted.model.history
    nudged = replace(history, landings_kg=history.landings_kg * (1 + 1e-12))
    again = fit_history(nudged, knots=30).final
    assert again.hyper.values == pytest.approx(late.fit.hyper.values, abs=1e-3)
    assert late.fit.hyper.unsettled < 0.3


def test_draws_that_miss_the_survey_or_the_landings_are_no_convergence(late):
    draws, maps = late.fitted.draws, late.fitted.maps
    some_are_wild = np.where(np.arange(len(draws.sums)) % 4, 1, 3)[:, None]
    (fault,) = soundness.faults(
        replace(late.fitted, draws=draws._replace(sums=draws.sums * some_are_wild))
    )
    assert "25% of its draws miss the survey" in fault
    landed = maps.landed * np.where(TRUTH["year"] == 1995, 0.8, 1)
    (fault,) = soundness.faults(replace(late.fitted, maps=maps._replace(landed=landed)))
    assert fault.endswith("cannot yield the landings of 1995")


def test_a_trend_in_a_surveys_errors_is_no_convergence_and_one_odd_year_bends_nothing(tmp_path):
    tows = pd.read_csv(EVEN / "tows.csv")
    sizes = tows.filter(like="n_").columns
    tows.loc[tows["year"] == 2010, sizes] *= 3
    tows.to_csv(tmp_path / "odd.csv", index=False)
    history = wanted_of(EVEN, survey=str(tmp_path / "odd.csv"))[1].real.history
    fitted = FittedStock.of(fit_history(history, knots=6).final, 0, seed=1, pairs=16)
    biomass = fitted.draws.stock.biomass[..., -1].mean(axis=0) / 1000
    assert biomass[19] == pytest.approx(pd.read_csv(EVEN / "truth.csv")["biomass"][19], rel=0.08)
    assert not soundness.faults(fitted)

    drift = np.exp(np.linspace(0.5, -0.5, 25))[fitted.model.sums.year]
    drifting = replace(fitted, draws=fitted.draws._replace(sums=fitted.draws.sums * drift))
    (fault,) = soundness.faults(drifting)
    assert "form a trend" in fault
