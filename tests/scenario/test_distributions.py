import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialsim
from spatialsim.loop.job import build_jobs
from spatialsim.loop.replicate import run_replicate
from spatialsim.scenario.experiment.distributions import Distribution
from spatialsim_kernels import Backend
from worlds import ROOT, SEABED, loop

M = "seabed.species.scallop.natural_mortality_per_year"


@pytest.mark.parametrize(
    ("keys", "peer"),
    [
        ({"distribution": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"distribution": "normal", "mean": 1, "sd": 2, "low": 0}, stats.truncnorm(-0.5, 99, 1, 2)),
        ({"distribution": "lognormal", "median": 3, "log_sd": 0.4}, stats.lognorm(0.4, scale=3)),
        ({"distribution": "beta", "mean": 0.25, "sd": (3 / 80) ** 0.5}, stats.beta(1, 3)),
        ({"distribution": "choice", "values": [0, 1], "weights": [3, 1]}, stats.bernoulli(0.25)),
    ],
)
def test_quantiles(keys, peer):
    shares = np.linspace(0.01, 0.99, 12)
    assert [Distribution(**keys).at(share) for share in shares] == pytest.approx(peer.ppf(shares))


def test_a_replicate_is_the_scenario_with_its_draws_written_in():
    unknown = {
        M: {"distribution": "lognormal", "median": 0.25, "log_sd": 0.3},
        "seabed.surveys.survey.tows": {"distribution": "uniform", "low": 20, "high": 40},
    }
    first, second = (loop(SEABED, unknown, replicate) for replicate in (1, 2))
    drawn = dict(zip(second["draws"]["key"], second["draws"]["value"], strict=True))
    assert drawn["seabed.surveys.survey.tows"] in range(20, 41)
    pd.testing.assert_frame_equal(second["timeseries"], loop(SEABED, drawn, 2)["timeseries"])
    assert first["timeseries"]["f_reference"][0] != second["timeseries"]["f_reference"][0]


def test_a_worker_needs_none_of_the_files_and_keeps_the_mesh(tmp_path):
    shutil.copytree(ROOT / "casestudies/spatialsim_cases/surfclam", tmp_path / "case")
    settings = {
        "seabed.mortality_field.range_km": {"distribution": "uniform", "low": 5, "high": 30},
        "seabed.ground.nodes": 80,
        "seabed.burn_in_years": 0,
        "years": {"history": 2, "feedback": 0},
        "only.procedures": ["status quo"],
        "output.detailed_replicates": 2,
    }
    sent = pickle.dumps(build_jobs(spatialsim.load(tmp_path / "case", settings))[0])
    shutil.rmtree(tmp_path / "case")
    first, second = (run_replicate(pickle.loads(sent), n, Backend())["triangles"] for n in (1, 2))
    assert first.drop(columns="replicate").equals(second.drop(columns="replicate"))


@pytest.mark.parametrize(
    ("key", "given", "words"),
    [
        (
            M,
            {"distribution": "normal", "mean": 0.2, "sd": 0.3},
            r"greater than 0. Replicate \d+ drew",
        ),
        (M, {"distribution": "normal", "mean": 0.2}, "sd: missing"),
        (M, {"distribution": "uniform", "low": 1, "high": 2, "sd": 1}, "not used by a uniform"),
        ("seabed.ground.nodes", {"distribution": "uniform", "low": 50, "high": 90}, "one map"),
        ("years.history", {"distribution": "uniform", "low": 5, "high": 9}, "use a factor"),
    ],
)
def test_bad_distributions_are_refused_before_the_run(key, given, words):
    with pytest.raises(spatialsim.InputError, match=f"{key}.*{words}"):
        spatialsim.load(SEABED, {key: given, "replicates": 50})
