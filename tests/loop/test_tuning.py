"""The search, against brute force."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.running import histories
from spatialsim.management.search import REFINEMENTS, Outcome, Search, best_of
from spatialsim.management.smoothing import Resampled, TuningCurve
from spatialsim.report.metrics.intervals import MetricSample
from worlds import REGIONAL, SEABED

SAFE = {"metric": "ssb_over_unfished_last", "at_least": 0.5}
SETTINGS = {"objectives.safe": SAFE, "years.feedback": 4, "replicates": 3}
ASKED = {"procedure": "managed", "key": "rule.share", "between": (0, 3), "quiet": True}


def searched(search, outcome):
    outcomes, values = {}, search.first()
    for _ in range(REFINEMENTS + 1):
        outcomes |= {value: outcome(value) for value in values}
        values = search.following(outcomes, best_of(outcomes))
    return best_of(outcomes)


def test_the_search_finds_a_limit_a_peak_and_a_narrow_window():
    whole, fine = Search(1, 40, is_whole=True), Search(0, 1, is_whole=False)
    for at in np.random.default_rng(0).uniform(0.05, 0.95, 30):
        limit = searched(fine, lambda x, at=at: Outcome(max(x - at, 0), x))
        assert at - 1 / 200 < limit <= at
        assert abs(searched(fine, lambda x, at=at: Outcome(0, -abs(x - at))) - at) < 1 / 100
        window = searched(fine, lambda x, at=at: Outcome(max(abs(x - at) - 0.01, 0), x))
        assert abs(window - at) <= 0.01
        assert searched(whole, lambda x, at=at: Outcome(max(x - 40 * at, 0), x)) == int(40 * at)


@pytest.mark.slow
def test_it_runs_each_history_once_matches_a_plain_run_and_resumes(tmp_path, monkeypatch):
    begun, run_history = [], histories.run_history

    def counted(job, replicate, backend):
        begun.append((job.scenario.seed, replicate))
        return run_history(job, replicate, backend)

    monkeypatch.setattr(histories, "run_history", counted)
    options = ASKED | {"settings": SETTINGS, "workers": 1, "backend": "cpu"}
    value = spatialsim.tune(SEABED, tmp_path / "tune", **options)
    assert len(begun) == len(set(begun)) == 6 and len({seed for seed, _ in begun}) == 2
    tried = pd.read_csv(tmp_path / "tune/tuning.csv").set_index("value")
    share = tried["safe: ssb_over_unfished_last"]
    assert share[value] >= 0.5 > share[share.index > value].max()
    assert share.index[share.index > value][0] - value < 0.02

    plain = spatialsim.run(tmp_path / "tune/tuned.toml", tmp_path / "plain", workers=1, quiet=True)
    found = plain.objectives.set_index("procedure")["value"]
    assert found["managed"] == pytest.approx(share[value], rel=1e-12)

    begun.clear()
    assert spatialsim.tune(SEABED, tmp_path / "tune", **options) == value and not begun


@pytest.mark.slow
def test_workers_tune_to_the_reference_set_and_the_check_has_the_robustness_test(tmp_path):
    def level(mortality):
        return {"regional": {"biology": {"natural_mortality_per_year": mortality}}}

    levels = {
        "low": level(0.2) | {"weight": 1},
        "high": level(0.4) | {"weight": 3},
        "odd": level(0.1),
    }
    procedure = {"rule": {"method": "exploitation-rate", "rate": 0.1}}
    settings = SETTINGS | {
        "factors.M": levels,
        "procedures.rate": procedure,
        "objectives.safe.at_least": 0.3,
    }
    asked = ASKED | {"procedure": "rate", "key": "rule.rate", "between": (0, 0.6)}
    value = spatialsim.tune(REGIONAL, tmp_path, settings=settings, workers=2, **asked)
    assert 0 < value < 0.6
    assert set(pd.read_csv(tmp_path / "tuning.csv")["scenario"]) == {"reference set"}
    assert "odd (a robustness test)" in (tmp_path / "report.html").read_text("utf-8")
    tuned = tomllib.loads((tmp_path / "tuned.toml").read_text("utf-8"))
    assert tuned["procedures"]["rate"]["rule"]["rate"] == value and len(tuned["procedures"]) > 1


def test_it_says_when_no_value_will_do_or_the_request_is_wrong(tmp_path, call):
    def tune(key, *between):
        procedure = 'procedures.rate={rule={method="exploitation-rate",rate=0.1}}'
        objective = 'objectives.rich={metric="catch_long",at_least=1e9}'
        flags = "--set", procedure, "--set", objective, "--workers", 1, "--replicates", 1
        asked = "--procedure", "rate", "--key", key, "--between", *between
        return call("tune", REGIONAL, "--out", tmp_path, *flags, *asked)

    assert 'did you mean "rate"' in tune("rule.rat", 0, 1)[2]
    assert "less than or equal to 1" in tune("rule.rate", 0, 2)[2]
    assert "give a lower number" in tune("rule.rate", 1, 0)[2]
    assert not list(tmp_path.iterdir())
    status, output, _ = tune("interval_years", 1, 3)
    assert status == 0 and "No value of interval_years" in output and "“rich”" in output
    assert pd.read_csv(tmp_path / "tuning.csv")["value"].tolist() == [1, 2, 3]
    assert not (tmp_path / "tuned.toml").exists()


def noisy_curve(seed, replicates=10):
    """Each replicate has the same parabola, with its peak at 0.4, a level of its own, and noise."""
    random, values = np.random.default_rng(seed), Search(0, 1, is_whole=False).first()
    level = random.normal(0, 1, replicates)
    outcomes, resampled = {}, {}
    for value in values:
        worths = level - 2 * (value - 0.4) ** 2 + random.normal(0, 0.3, replicates)
        sample = MetricSample(np.arange(replicates), worths[:, None])
        outcomes[value] = Outcome(0, np.median(worths))
        resampled[value] = Resampled(np.ones(200, bool), sample.resampled("catch_long", 200))
    return TuningCurve(outcomes, resampled)


def test_smoothing_comes_closer_to_the_peak_than_the_best_trial_and_its_interval_holds_it():
    curves = [noisy_curve(seed) for seed in range(60)]
    raw, smoothed = np.transpose([[best_of(curve.outcomes), curve.best] for curve in curves]) - 0.4
    assert (smoothed**2).mean() < 0.6 * (raw**2).mean()
    intervals = np.array([curve.interval() for curve in curves])
    assert ((intervals[:, 0] <= 0.375) & (intervals[:, 1] >= 0.375)).mean() >= 0.9
    assert np.ptp(noisy_curve(0, replicates=2000).interval()) <= 0.125


@pytest.mark.slow
def test_tuning_names_an_interval_and_the_safest_value_that_is_as_good(tmp_path):
    settings = {
        "replicates": 6,
        "years.feedback": 8,
        "output.figure_formats": [],
        "procedures.rate.rule": {"method": "exploitation-rate", "rate": 0.1},
    }
    asked = ASKED | {"procedure": "rate", "key": "rule.rate", "between": (0, 1)}
    value = spatialsim.tune(REGIONAL, tmp_path, settings=settings, workers=1, **asked)
    found = json.loads((tmp_path / "tuning.json").read_text("utf-8"))
    assert found["interval"][0] <= value <= found["interval"][1]
    assert 0 < found["safest"] < value
    tried = pd.read_csv(tmp_path / "tuning.csv").set_index("value")
    assert tried.index[tried["safest"]].tolist() == [found["safest"]]
    assert "The safest value" in (tmp_path / "report.html").read_text("utf-8")
