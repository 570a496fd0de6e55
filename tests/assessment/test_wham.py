"""Against WHAM's fits, from our own starting values."""

import json
import os

import numpy as np
import pandas as pd
import pytest

from fixtures.wham_fits import FITS, MODELS, YELLOWTAIL, prepared
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.method import AgeStructured
from spatialsim.assessment.analysis import refits
from spatialsim.assessment.analysis.uncertainty import DerivedQuantities
from spatialsim.contracts.advice import Situation
from spatialsim.data.retrospective import mohns_rho
from spatialsim.management.rules import ConstantF
from spatialsim.scenario.experiment.reading import read_toml
from spatialsim.scenario.files.writing import toml_text
from worlds import command, simulate, whole

QUICK = "yellowtail_b", "two_region_pan", "two_region_spe"
# WHAM's names for the parameters that it estimates on the same scale.
ALIKE = {
    "mean_rec_pars": "mean_recruitment",
    "log_N1": "first_",
    "logit_selpars": "selectivity",
    "log_NAA_sigma": ("recruitment_sd", "numbers_sd"),
}


def close(ours, theirs, tolerance=1e-3):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in FITS]
)
def test_fits_match(shared, name):
    keys, areas, wham = prepared(shared, name)
    fit = Problem(keys.model, areas["all"]).solve(hessian=False)
    assert fit.converged and fit.solution.point.nll == pytest.approx(wham["marginal_nll"], abs=1e-3)
    close(fit.ssb, wham["SSB_total"])
    close(fit.f, wham["F_total"])
    points = fit.reference_points()
    close([points.f, points.ssb], [wham["reference_points"][key] for key in ("F40", "SSB40")])
    if "projection" in wham:
        f = points.f * wham["projection"]["percent_of_F40"] / 100
        close(fit.project([f] * 3).catch.T, wham["projection"]["catch_by_fleet"])
    if "mohns_rho" in wham:
        rho, theirs = mohns_rho(refits.retrospective(fit, 7)), wham["mohns_rho"]["peels_7"]
        assert list(rho.values()) == pytest.approx(
            [*map(theirs.get, ("SSB", "Fbar", "recruitment")), 7], abs=0.005
        )

    solution = fit.solution.judge(hessian=True, precise=True)
    table = solution.objective.parameters
    errors = dict(
        zip(np.array(table.names)[table.free], np.sqrt(solution.covariance.diagonal()), strict=True)
    )
    for theirs, ours in ALIKE.items():  # a parameter at a bound has no standard error
        wanted = sorted(
            p["se"] for p in wham["parameters"] if p["wham_name"] == theirs and p["se"] < 100
        )
        close(sorted(se for key, se in errors.items() if key.startswith(ours) and se), wanted, 0.02)
    if name == "two_region_spe":
        derived = DerivedQuantities(fit, keys.reference, keys.projection).log_errors
        close(derived["ssb_by_stock"].T, wham["SSB_log_se"], 0.02)
        close(derived["f"], wham["F_total_log_se"], 0.02)
        close(derived["f_reference"], wham["reference_points"]["log_F40_se"], 0.02)


@pytest.mark.slow
def test_the_fit_command_gives_whams_errors_and_a_scenario_that_replays_the_fit(
    shared, call, tmp_path
):
    model = tmp_path / "model.toml"
    model.write_text((MODELS / "yellowtail_b.toml").read_text() + "jitter = 2\nself_tests = 2\n")
    out, wham = tmp_path / "fit", prepared(shared, "yellowtail_b")[2]
    status, output, error = call(
        "fit", shared / "reference" / YELLOWTAIL, "--model", model, "--out", out
    )
    assert status == 0 and "not used" in output, error
    summary = json.loads((out / "fit.json").read_text())
    assert "first_year_sd" in summary["model"]["model"]  # as programs have always read it
    assert {
        "nll",
        "converged",
        "max_gradient",
        "seconds",
        "years",
        "ssb",
        "parameters",
    } <= summary.keys()
    close(summary["ssb_log_se"], wham["SSB_total_log_se"], 0.02)
    close(summary["projection"]["catch_log_se"], wham["projection"]["catch_log_se"][0], 0.02)
    close(summary["reference_points"]["ssb_log_se"], wham["reference_points"]["log_SSB40_se"], 0.02)
    close(pd.read_csv(out / "numbers.csv")["numbers_log_se"], np.ravel(wham["NAA_log_se"]), 0.02)
    assert summary["reference_points"]["averaged_years"] == [2012, 2016]
    assert pd.read_csv(out / "jitter.csv")["nll_change"].abs().max() < 1e-3
    assert (out / "report.html").read_text("utf-8").count("<figure>") == 13
    close(whole(simulate(out).truth())["ssb"], summary["ssb"], 1e-6)


def test_the_loops_first_advice_is_whammses(shared):
    keys, areas, _ = prepared(shared, "two_region_spe")
    data, method = areas["all"], AgeStructured(**keys.model.model_dump(exclude={"method"}))
    situation = Situation("fish", method.fit(data), data, data, np.arange(31, 34), (), 0)
    theirs = json.loads((shared / "reference/two_region/fits/closed_loop_SpE.json").read_text())
    close(
        ConstantF(share=0.75).advise(situation).catch.T,
        np.array(theirs["catch_advice"])[:, :3],
        0.005,
    )


def test_separate_fits_are_the_joint_fit_without_movement(shared):
    keys, areas, wham = prepared(shared, "two_region_spd", "two_region_sep")
    fits = [Problem(keys.model, data).solve(hessian=False) for data in areas.values()]
    assert sum(fit.solution.point.nll for fit in fits) == pytest.approx(
        wham["marginal_nll"], abs=1e-3
    )
    close([fit.ssb for fit in fits], wham["SSB"])


@pytest.mark.slow
def test_a_fit_matches_when_it_is_compiled_as_users_compile_it(shared, tmp_path):
    """The other tests ask the compiler for less, to save time."""
    environment = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    data, wham = (shared / "reference" / name for name in FITS["yellowtail_b"])
    model = read_toml(MODELS / "yellowtail_b.toml")
    none = dict.fromkeys(("retrospective_peels", "jitter", "self_tests"), 0)
    model["diagnostics"] = none | {"one_step_ahead": False}
    (tmp_path / "model.toml").write_text(toml_text(model), "utf-8")
    flags = "--model", tmp_path / "model.toml", "--out", tmp_path / "fit"
    done = command("fit", data, *flags, env=environment | {"SPATIALSIM_CACHE": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    ours, theirs = (json.loads(path.read_text()) for path in (tmp_path / "fit/fit.json", wham))
    assert ours["converged"] and ours["nll"] == pytest.approx(theirs["marginal_nll"], abs=1e-3)
    close(ours["ssb"], theirs["SSB_total"])
