"""Other people's assessments, as they come. WHAM's figures are from its version 2.1.0.9009."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import spatialsim
from fixtures.bare_fits import BARE, QUICK
from spatialsim import InputError
from spatialsim.assessment.analysis.model_file import read_data
from worlds import simulate

pytestmark = pytest.mark.slow


@pytest.fixture
def files(shared):
    return shared / "data/assessments"


def test_month_zero_is_the_start_of_the_year_as_in_wham(files):
    fit = spatialsim.fit(files / "NScod_ASAP.dat", BARE)
    assert fit.converged and "has month 0" in " ".join(fit.summary["notes"])
    assert (fit.nll, fit.ssb.iloc[-1]) == pytest.approx((1066.3695, 149_510), rel=1e-4)


def test_a_failed_default_falls_back_on_the_files_selectivity(files):
    fit = spatialsim.fit(files / "SNEMAYT_2019_rmlarval.dat", {"diagnostics": QUICK})
    assert fit.converged and "This fit has the file's own" in " ".join(fit.summary["notes"])
    # WHAM stops at 1196.236. docs/validation.md has what is known of the gap.
    assert 1195.236 < fit.nll <= 1196.236
    assert fit.ssb.iloc[-1] == pytest.approx(190.8, rel=0.015)


def test_a_catch_of_zero_is_no_fishing_and_a_code_in_the_weights_is_missing(files, tmp_path):
    text = (files / "ex5_summerflounder.dat").read_text()
    given = read_data([files / "ex5_summerflounder.dat"])
    assert (given.fleets[1].total == 0).sum() == 7
    before, row, after = re.split(r"(?i)(?<=# Weight Matrix - 3\n)(.*)", text)
    (tmp_path / "a.dat").write_text(before + " ".join(["-999", *row.split()[1:]]) + after)
    data = read_data([tmp_path / "a.dat"])
    assert data.surveys[0].weight[0, 0] == given.surveys[0].weight[1, 0] != float(row.split()[0])
    assert "1 weights at age are missing" in " ".join(data.notes)
    (tmp_path / "a.dat").write_text(text.replace("VERSION 3", "VERSION 4"))
    with pytest.raises(InputError, match="is an ASAP4 file"):
        read_data([tmp_path / "a.dat"])


def test_one_file_for_each_region_keeps_each_regions_own(files):
    both = read_data([files / "north.dat", files / "south.dat"])
    south = read_data([files / "south.dat"])
    assert both.regions == ("north", "south") and both.fleets[2].name == "Commercial south"
    assert np.array_equal(both.fleets[2].total, south.fleets[0].total)
    assert np.array_equal(both.spawning_weight[:, 1:], south.spawning_weight)
    assert min(both.hints["selectivity_blocks"]["Commercial south"].values()) == 5
    assert both.hints["selectivity"]["block5"].start.tolist() == [4, 0.5]
    with pytest.raises(InputError, match="give every region the same"):
        read_data([files / "north.dat", files / "NScod_ASAP.dat"])


def test_lowestoft_files_whose_last_year_has_no_catch(files, call, tmp_path):
    model = "[model]\nestimate_cv = 'surveys'\n[diagnostics]\nretrospective_peels = 1\n"
    (tmp_path / "m.toml").write_text(model + "one_step_ahead = false\njitter = 0\nself_tests = 0")
    out = tmp_path / "f"
    status, screen, _ = call(
        "fit", files / "nscod_lowestoft", "--model", tmp_path / "m.toml", "--out", out
    )
    assert status == 0 and "Converged" in screen and "Left mo_raw.dat" in screen
    assert "no catch in 2015, so F there is taken to be that of 2014" in screen
    found = json.loads((out / "fit.json").read_text())
    series, parts, residuals = (
        pd.read_csv(out / f"{name}.csv") for name in ("series", "likelihood", "residuals")
    )
    assert series["f"].iloc[-1] == series["f"].iloc[-2] and series["f_log_se"].iloc[-1] < 0.3
    assert parts["nll"].sum() == pytest.approx(found["nll"])
    totals = residuals.query("series == 'survey.IBTS_Q1_gam'").dropna(subset="log_sd")
    by_hand = (totals["pearson"] ** 2 / 2 + np.log(totals["log_sd"] * np.sqrt(2 * np.pi))).sum()
    assert parts.set_index(["part", "name"])["nll"]["totals"].iloc[1] == pytest.approx(by_hand)
    assert 0.6 < totals["pearson"].std() < 1.1 and totals["log_sd"].iloc[0] != pytest.approx(0.2936)
    for name in ("status", "stock_and_recruits", "compositions", "mean_of_each_sample"):
        assert list(out.glob(f"figures/{name}.*"))
    replay = simulate(out).truth().query("region == 'all'")["ssb"]
    np.testing.assert_allclose(replay, found["ssb"], rtol=1e-6)
