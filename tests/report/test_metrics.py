from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from spatialsim.report.decision import goals
from spatialsim.report.metrics import accuracy, rounding
from spatialsim.report.metrics.intervals import MetricSample, describe
from spatialsim.report.metrics.performance import replicate_metrics
from spatialsim.scenario.management.judging import Metrics

pytestmark = pytest.mark.unit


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


def test_metrics_against_unfished_and_variation_over_all_years():
    ones = np.ones((1, 1, 1, 5))
    given = dict.fromkeys(("f", "f_reference", "f_equivalent", "ssb_reference", "limit"), ones)
    given |= {"catch": ones * [30, 10, 10, 10, 10], "ssb": ones * [1, 50, 10, 30, 40]}
    given |= {"ssb_unfished": 100 * ones, "spr": ones * [0, 0.5, 0.3, 0.4, 0.5]}
    keys = Metrics(term_years=2, variation_years="all")
    found = replicate_metrics(given | {"spr_reference": 0.4 * ones}, 4, keys, 0)
    expected = {"p_overfishing": 0.25, "p_below_limit": 0.25, "catch_variation": 1 / 3}
    expected |= {"ssb_over_unfished_long": 0.35, "ssb_over_unfished_lowest": 0.1}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected)


def test_results_are_rounded_to_their_error_and_a_risk_of_zero_has_an_interval():
    assert rounding.with_error(1057.3, 141.2) == ("1,060", "± 140")
    assert rounding.with_error(10_937, 620) == ("10,900", "± 600")
    assert rounding.with_error(0.15862, 0.0041) == ("0.159", "± 0.004")
    assert rounding.with_error(40.5, 0) == ("40.5", "")
    never = describe(np.zeros(20), True, share=True)
    assert (1 - never["upper_95"]) ** 20 == pytest.approx(0.025)
    assert rounding.of_row(never, 100) == ("0", "(0 to 17)")
    assert rounding.with_error(199.978, 0.008) == ("200", "")


def test_a_leader_is_named_only_if_it_clearly_beats_every_rival():
    def verdict(*catches):
        values = np.transpose(catches)
        rows = [
            {"procedure": name, "stock": "s", "region": "all", "metric": "catch_long"}
            | describe(column, False)
            | {"sample": MetricSample(np.arange(len(column)), column[:, None])}
            for name, column in zip("abc", values.T, strict=True)
        ]
        summary = SimpleNamespace(
            rows=rows,
            procedures=list("abc"),
            values={"catch_long": values[..., None]},
            keys=Metrics(),
        )
        return goals.decide(summary, "s")[0]

    base = np.arange(8.0)
    assert verdict(base, base + 1, base - 1)["best"] == "b"
    unsure = verdict(base, base + 1, base + np.tile([-3, 1.5], 4))
    assert unsure["best"] == unsure["result"] == "" and "“b” and “c”" in unsure["sure"]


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


def test_a_headline_never_names_an_exception():
    from spatialsim.report.metrics.accuracy import Trouble

    for reason in ("the rule failed: ZeroDivisionError: division by zero", "Boom: no"):
        assert "through an error in its code" in str(Trouble(0.5, reason))
    assert str(Trouble(0.5, "the gradient is large")).endswith("with: the gradient is large")


def test_names_on_a_map_do_not_overprint():
    from spatialsim.report.figures.canvas import panels
    from spatialsim.report.figures.maps import PlaceName

    figure, ((axis,),) = panels(1, 1)
    names = []
    for x in (0.5, 0.52, 0.48, 0.5):
        names.append(axis.add_artist(PlaceName(x, 0.5, "A long name", list(names))))
    figure.draw_without_rendering()
    boxes = [name.get_window_extent() for name in names]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
