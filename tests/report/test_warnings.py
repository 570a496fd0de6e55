"""What is allowed but doubtful is said, on the screen and in the report."""

import html

import pytest

import spatialsim
from spatialsim.loop.job import build_jobs
from spatialsim.report.metrics.shortfalls import Shortfalls
from worlds import PLAIN_BED, REGIONAL, loop

GEAR = "seabed.fleets.dredge.catches.scallop"


def test_a_history_that_cannot_be_taken_is_said_with_its_amounts(call, tmp_path):
    settings = f"{GEAR}.history_f=unset", f"{GEAR}.history_catch_t=400", "years.feedback=0"
    flags = [part for setting in settings for part in ("--set", setting)]
    status, _, screen = call("run", PLAIN_BED, "--out", tmp_path, *flags)
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    for text in (screen, page):
        assert "history's catch could not be taken" in text and "of 400 t" in text
        assert "43." in text.partition("of 400 t")[2][:30]
    assert status == 0 and "No assessment was fitted" in page
    assert "convergence" not in set(spatialsim.open_results(tmp_path).metrics["metric"])


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        (PLAIN_BED, {"seabed.fleets.dredge.max_sweeps_per_year": 0.1}, "(limit: effort). In the"),
        (REGIONAL, {"regional.fleets.N.history_f": 40}, "history's fishing fell short in 100% of"),
        (
            PLAIN_BED,
            {"procedures.perfect.rule": {"method": "constant-catch", "catch_t": 0.01}},
            "the quota could not be taken in 100% of managed years (limit: tow size)",
        ),
    ],
)
def test_so_are_its_relatives(scenario, settings, words):
    experiment = spatialsim.load(scenario, settings | {"years.feedback": 2})
    shortfalls = Shortfalls(experiment.scenario.years)
    shortfalls.add(loop(experiment)["timeseries"])
    assert words in " ".join(shortfalls.warnings(1))


def test_tonnes_given_as_shares_are_refused_with_the_keys_for_tonnes(call):
    rule = 'procedures.perfect.rule={method="sloped", limit=100, trigger=300}'
    status, _, error = call("check", PLAIN_BED, "--set", rule)
    assert status == 2 and "rule.limit: is 100" in error and "limit_t and trigger_t" in error


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, None),
        ({"procedures.managed.rule.f": 0.2}, "rule.f: here F is summed over 2 regions"),
        ({"procedures.managed.rule.whole_stock_f": 0.2}, None),
        ({"procedures.managed.rule.share": 75}, "rule.share: 75 is taken as a multiplier"),
        ({"procedures.managed.max_increase": 20}, "max_increase: 20 is taken as a multiplier"),
        ({"metrics.spr_percent": 0.4}, "for 40%, write that"),
        ({"metrics.overfished_below": 500}, "not as tonnes"),
    ],
)
def test_doubtful_units_are_warned_of(settings, words):
    warnings = build_jobs(spatialsim.load(REGIONAL, settings))[0].warnings
    assert words in warnings[0] if words else not warnings


def test_check_says_that_f_is_summed_only_where_the_fit_sees_regions(call):
    fitted = "procedures.managed={assessment.method='age-structured', rule.f=0.2, structure='%s'}"
    said = [
        "whole_stock_f" in call("check", REGIONAL, "--set", fitted % s)[1]
        for s in ("spatial", "pooled")
    ]
    assert said == [True, False]
