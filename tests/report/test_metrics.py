import numpy as np
import pandas as pd
import pytest

from spatialsim.report import accuracy
from spatialsim.report.performance import describe, replicate_metrics
from spatialsim.scenario.root import Metrics


def test_metrics_by_hand():
    def series(first, second):
        return np.array([[9, *first], [9, *second]], float)[None, :, None]

    given = {
        "catch": series([10, 20, 30, 50], [20, 20, 20, 20]),
        "ssb": series([100, 60, 40, 20], [100] * 4),
        "f": series([0.1, 0.2, 0.3, 0.6], [0.1] * 4),
        "f_reference": series([0.2] * 4, [0.2] * 4),
        "ssb_reference": series([100] * 4, [100] * 4),
        "limit": series([0, 0, 0, 1], [0] * 4),
    }
    found = replicate_metrics(given, 4, Metrics(term_years=2), baseline=1)
    expected = {
        "catch_short": [15, 20],
        "catch_long_relative": [1, 0],
        "catch_variation": [40 / 60, 0],
        "p_overfishing": [0.5, 0],
        "p_overfished": [0.5, 0],
        "overfishing_degree": [2.5 / 4, 0],
        "overfished_degree": [0.8 / 4, 0],
        "p_shortfall": [0.25, 0],
        "catch_long_score": [1, 0],
        "f_long_score": [0, 1],
    }
    for name, values in expected.items():
        assert found[name].ravel().tolist() == pytest.approx(values), name
    for summary, value in (
        ("median-of-means", 27.5),
        ("median-of-medians", 25),
        ("overall-median", 25),
    ):
        values = replicate_metrics(given, 4, Metrics(summary=summary), 0)["catch_long"]
        assert describe(values[:, 0, 0], False)["value"] == value


def test_the_monte_carlo_error_of_a_median_is_its_real_spread():
    found = pd.DataFrame(
        describe(row, False) for row in np.random.default_rng(0).standard_normal((1000, 100))
    )
    assert found["monte_carlo_error"].mean() == pytest.approx(found["value"].std(), rel=0.08)


def test_errors_risk_and_cape_by_hand():
    rows = pd.DataFrame(
        {
            "replicate": [1, 1, 2, 2, 3, 3],
            "year": [1, 2] * 3,
            "ssb": [90, 130, 80, 110, 100, 50],
            "true_ssb": 100,
        }
    )
    rows = rows.assign(procedure="p", stock="s", area="all", assessment_year=2)
    found = {
        row["metric"]: row["value"]
        for row in accuracy.error_metrics(*accuracy.relative_errors([rows], 2), 0.2)
    }
    assert [found[f"ssb_{name}"] for name in ("error", "risk", "cape")] == pytest.approx(
        [0.1, 2 / 3, 20]
    )
