"""The abalone case, from the published file, by the commands of its README."""

import shutil
import subprocess

import pandas as pd
import pytest

from worlds import loop, need, whole


@pytest.fixture
def case(shared, tmp_path, call):
    need(shutil.which("Rscript"), "R")
    (tmp_path / "aMSE/data").mkdir(parents=True)
    shutil.copy(shared / "data/abalone/zone1.RData", tmp_path / "aMSE/data")
    assert call("init", "abalone", tmp_path / "abalone")[0] == 0
    subprocess.run(["Rscript", "abalone/convert.R", "aMSE", "abalone"], cwd=tmp_path, check=True)
    return tmp_path / "abalone"


def test_the_converter_gives_the_tables_that_the_case_reads(case, shared, call):
    for name in ("landings.csv", "catch_rates.csv", "landing_sizes.csv"):
        ours, known = (pd.read_csv(folder / name) for folder in (case, shared / "data/abalone"))
        pd.testing.assert_frame_equal(ours, known, check_dtype=False)
    status, output, error = call("check", case)
    assert status == 0 and "There are no stations" in output, error


@pytest.mark.slow
def test_it_fits_and_every_procedure_acts_from_the_first_managed_year(case, call, tmp_path):
    given = "--scenario", case / "scenario.toml", "--landings", case / "landings.csv"
    status, output, error = call("condition", *given, "--out", tmp_path / "fitted")
    assert status == 0 and "NOT converge" not in output + error
    tables = loop(tmp_path / "fitted", {"years.feedback": 2})
    # Only the three score rules have details to record.
    assert tables["fits"].query("year == 2020")["converged"].tolist() == [True] * 3
    advised = whole(tables["timeseries"]).query("year == 2021")["advice"]
    assert (advised > 0).tolist() == [True] * 5
    truth = whole(tables["timeseries"]).query("procedure == 'score rule' and year <= 2020")
    landings = pd.read_csv(case / "landings.csv")["catch_t"]
    assert truth["catch"].tolist() == pytest.approx(landings.tolist(), abs=1)
