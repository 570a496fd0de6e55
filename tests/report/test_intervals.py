"""Intervals and tests keep their stated levels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spatialsim.report.metrics.intervals import MetricSample, describe, lead, replicates_to_settle

pytestmark = pytest.mark.unit

RISKS = np.linspace(0.002, 0.998, 250)


def ends(values):
    row = describe(np.asarray(values, float), averaged=True, share=True)
    return row["lower_95"], row["upper_95"]


@pytest.mark.parametrize("count", [1, 5, 16, 100])
def test_a_risk_is_beyond_each_end_at_most_one_time_in_forty_by_exact_sums(count):
    failures = np.arange(count + 1)
    lower, upper = np.transpose([ends(np.arange(count) < n) for n in failures])
    chances = stats.binom.pmf(failures, count, RISKS[:, None])
    for is_missed in (RISKS[:, None] > upper, RISKS[:, None] < lower):
        assert 0.015 < (chances * is_missed).sum(axis=1).max() <= 0.025 + 1e-12


@pytest.mark.parametrize(
    "shares", [(0, 0.1, 1), (0, 0.03, 1), (0, 0.5, 1), (0.05, 0.2, 0.9), (0.3, 0.4, 0.5)]
)
@pytest.mark.parametrize("count", [4, 16, 40])
def test_so_is_a_share_of_years_whose_replicates_are_of_three_kinds(shares, count):
    def splits(total):
        pairs = itertools.product(range(total + 1), repeat=2)
        return np.array([(a, b, total - a - b) for a, b in pairs if a + b <= total])

    outcomes = splits(count)
    lower, upper = np.transpose([ends(np.repeat(shares, counts)) for counts in outcomes])
    for mixture in (splits(24) + 0.1) / 24.3:
        chances, truth = stats.multinomial.pmf(outcomes, count, mixture), mixture @ shares
        assert max(chances @ (truth > upper), chances @ (truth < lower)) <= 0.025


def test_two_failures_in_a_hundred_do_not_show_a_risk_under_five_per_cent():
    exact = stats.binomtest(2, 100).proportion_ci()
    assert ends(np.arange(100) < 2) == pytest.approx(exact) and exact.high > 0.07


def test_the_replicates_that_would_settle_it_do():
    assert replicates_to_settle(describe(np.zeros(10), True, share=True), 0.05, np.zeros(10)) == 72
    assert ends(np.zeros(72))[1] < 0.05 < ends(np.zeros(71))[1]
    values = np.random.default_rng(3).standard_normal(20)
    row = describe(values, True)
    needed = replicates_to_settle(row, row["value"] + 0.1)
    assert needed == pytest.approx((1.96 * values.std(ddof=1) / 0.1) ** 2, rel=0.05)


@pytest.mark.parametrize("count", [3, 6, 16])
def test_the_interval_of_a_median_holds_the_truth_as_often_as_it_says(count):
    rows = np.exp(np.random.default_rng(count).standard_normal((1000, count)))
    found = pd.DataFrame(describe(row, False) for row in rows)
    assert 0.92 < ((found["lower_95"] < 1) & (found["upper_95"] > 1)).mean() < 0.99


def test_the_error_of_a_median_is_not_fooled_by_a_few_close_values_in_the_middle():
    values = np.array([1, 2, 3, 4, 5, 6.9, 7, 7.05, 7.1, 7.15, 7.2, 10, 11, 12, 13, 14])
    resampled = np.median(np.random.default_rng(1).choice(values, (20_000, 16)), axis=1)
    assert describe(values, False)["monte_carlo_error"] == pytest.approx(resampled.std(), rel=0.15)


def is_ahead(first, second):
    samples = (
        MetricSample(np.arange(len(values)), np.reshape(values, (-1, 1)))
        for values in (first, second)
    )
    return lead(*samples, "catch_long").is_clear


def test_a_lead_is_clear_only_if_the_ranked_median_is_ahead_and_seldom_by_chance():
    values = np.arange(21.0)
    assert is_ahead(values + 0.01, values) and not is_ahead(values[:5] + 1, values[:5])
    mostly_higher = values + np.where(np.abs(values - 10) < 2, -5, 0.1)
    assert np.median(mostly_higher) < np.median(values) and not is_ahead(mostly_higher, values)
    pairs = np.random.default_rng(1).standard_normal((2000, 2, 12))
    assert np.mean([is_ahead(*pair) for pair in pairs]) <= 0.025


@pytest.mark.parametrize("count", [3, 20, 500])
def test_the_upper_end_is_that_of_the_bayesian_bootstrap(count):
    random = np.random.default_rng(count)
    shares = random.binomial(12, 0.1, count) / 12
    means = random.dirichlet(np.ones(count + 1), 20_000) @ np.append(shares, 1)
    assert (means > ends(shares)[1]).mean() == pytest.approx(0.024, abs=0.003)
