"""A case's analysis follows the baseline that was run, which need not be the case's own."""

import pandas as pd
import pytest

import spatialsim
from spatialsim.report.studies import analyse

pytestmark = pytest.mark.slow


def run(case, folder, **settings):
    short = {"replicates": 1, "years": {"feedback": 3}} | settings
    return spatialsim.run(case, folder, settings=short, workers=1, backend="cpu", quiet=True)


@pytest.mark.parametrize(
    ("case", "only", "published"),
    [
        (
            "naa-movement",
            {"movement": ["high"], "history": ["adaptive"], "procedures": ["PAN NAA"]},
            "SpE Fix",
        ),
        ("five-assessments", {"procedures": ["PAN"]}, "SpE"),
    ],
)
def test_differences_from_another_baseline_are_not_set_beside_the_papers(
    tmp_path, case, only, published
):
    (baseline,) = only["procedures"]
    run(case, tmp_path, only=only, metrics={"baseline": baseline})
    quantities = pd.read_csv(tmp_path / "published_comparison.csv")["quantity"]
    assert not any("_relative" in quantity for quantity in quantities)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"The published differences are from {published}, and ours are from {baseline}" in page
    assert f"Median differences from {published}" not in page


def test_headings_name_the_baseline_and_the_kind_of_unfished_stock(tmp_path):
    only = {"procedures": ["farm surveyed"]}
    metrics = {"baseline": "farm surveyed", "unfished": "mean"}
    results = run("wind-and-warming", tmp_path, only=only, metrics=metrics)
    table = analyse("wind-and-warming", results).shown["The long term"]
    assert table["Against farm surveyed (%)"].tolist() == ["0"]
    assert "SSB over the mean unfished (%)" in table


def test_an_axis_names_the_baseline(tmp_path):
    only = {
        "targeting": ["random"],
        "patchiness": ["even"],
        "memory": ["cell"],
        "procedures": ["nominal"],
    }
    results = run("cpue-bias", tmp_path, only=only, metrics={"baseline": "nominal"})
    _, _, figure = analyse("cpue-bias", results).figures["beta"]
    assert sum("against nominal" in axis.get_xlabel() for axis in figure.axes) == 2
