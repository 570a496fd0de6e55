"""The rule that scores catch rates, against sums done by hand."""

from dataclasses import replace

import numpy as np
import pytest

import spatialsim
from spatialsim import Situation
from spatialsim.management.scoring import CatchRateScore
from worlds import SEABED, loop, simulate, whole

pytestmark = pytest.mark.unit

BEFORE = [100, 120, 90, 110, 100]


@pytest.fixture(scope="module")
def advise():
    data = simulate(SEABED, {"years.history": 6}).observations("scallop")

    def with_rates(rates, rule):
        series = replace(data.surveys[0], total=np.array(rates, float))
        seen = replace(data, surveys=(series,))
        return rule.advise(Situation("scallop", None, seen, seen, np.array([7]), (), 200.0))

    return with_rates


def test_the_score_is_the_weighted_mean_of_three(advise):
    advice = advise([*BEFORE, 105], CatchRateScore(target=100))
    level = 5 + 5 * (105 - 100) / (1.1 * 120 - 100)
    last_change = 5 + 5 * 0.05 / (1.1 * 20 / 90)
    # The slopes of the three runs of four are 0, -4 over 120, and 3.5 over 90, which is the last.
    trend = 5 + 5 / 1.1
    score = 0.65 * level + 0.1 * last_change + 0.25 * trend
    assert advice.details["score"] == pytest.approx(score)
    assert 6 < score < 7 and advice.catch.tolist() == pytest.approx([1.05 * 200])


def test_steady_rates_at_the_target_leave_the_catch(advise):
    assert advise([100] * 6, CatchRateScore()).catch.tolist() == [200]


def test_the_catch_never_falls_as_the_last_rate_rises(advise):
    catches = [
        advise([*BEFORE, rate], CatchRateScore(target=100)).catch[0] for rate in range(10, 300, 10)
    ]
    assert catches == sorted(catches) and (catches[0], catches[-1]) == (50, 240)


def test_it_acts_once_on_each_rate_and_says_when_that_is_old(advise):
    rule, rates = CatchRateScore(target=150), [*BEFORE, np.nan]
    first, second = advise(rates, rule), advise(rates, rule)
    assert first.catch[0] < 200 and first.details["acted_on_index_of"] == 5
    assert second.catch[0] == 200 and second.details == {"no_index_since": 5}


def test_each_zone_follows_its_own_score():
    rule = {"method": "catch-rate-score", "zones": ["West", "East"]}
    rule["target"] = {"West": 1e-3, "East": 1e4}
    rule["weights"] = {"last_change": 0, "trend": 0}
    procedure = {"rule": rule, "data": {"index": "nominal-cpue"}}
    series = loop(SEABED, {"procedures.tried": procedure, "only.procedures": ["tried"]})[
        "timeseries"
    ]
    west, east = (whole(series, zone)["catch"].to_numpy() for zone in ("West", "East"))
    assert west[6] > 1.03 * west[5] and east[6] < 0.95 * east[5]


def test_a_target_for_an_unknown_zone_is_refused():
    rule = {"method": "catch-rate-score", "zones": ["West"], "target": {"Wset": 1}}
    with pytest.raises(spatialsim.InputError, match="Wset"):
        loop(SEABED, {"procedures.tried.rule": rule})
