"""Dictionaries, classes that live in no file, users' metrics, and results that show themselves."""

import doctest
import importlib.metadata
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spatialsim
from worlds import ROOT, SEABED, whole

SMALL = tomllib.loads((ROOT / "docs/examples/small.toml").read_text("utf-8"))
QUIET = {"workers": 1, "quiet": True}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in spatialsim.__all__ if name != "__version__"])
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "spatialsim": spatialsim,
        "small_scenario": SMALL,
        "outline_file": ROOT / "docs/examples/outline.csv",
        "tows_file": ROOT / "docs/examples/tows.csv",
    }
    examples = doctest.DocTestParser().get_doctest(
        getattr(spatialsim, name).__doc__, names, name, None, None
    )
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed


def test_the_version_is_the_installed_one(call):
    version = importlib.metadata.version("spatialsim")
    assert spatialsim.__version__ == version
    assert call("--version")[:2] == (0, f"spatialsim {version}\n")


def test_a_dictionary_is_the_same_scenario_as_its_file_and_is_left_unchanged():
    table = tomllib.loads(SEABED.read_text("utf-8"))
    loaded = spatialsim.load(table, {"seabed.ground.nodes": 50})
    assert loaded.scenario == spatialsim.load(SEABED, {"seabed.ground.nodes": 50}).scenario
    assert table == tomllib.loads(SEABED.read_text("utf-8"))


# As in a notebook, the class is in __main__, and there is no file for a worker to import.
CELL = """
import sys, tomllib, spatialsim
CATCH = float(sys.argv[1])
class Fixed:
    def advise(self, situation):
        return spatialsim.Advice([CATCH] * len(situation.years))
scenario = tomllib.loads(open(sys.argv[2], encoding="utf-8").read())
scenario["procedures"] = {"mine": {"rule": {"method": Fixed}}}
try:
    results = spatialsim.run(scenario, "out", replicates=int(sys.argv[3]), workers=2, quiet=True)
    print(results.finished, results.timeseries["advice"].dropna().round(6).unique().tolist())
except spatialsim.InputError as error:
    print(error)
"""


@pytest.mark.slow
def test_a_class_with_no_file_runs_on_workers_and_a_changed_one_does_not_resume(tmp_path):
    def run(catch, replicates):
        arguments = [str(catch), str(ROOT / "docs/examples/small.toml"), str(replicates)]
        done = subprocess.run(
            [sys.executable, "-c", CELL, *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    assert run(700, replicates=2) == "[2] [700.0]"
    assert run(700, replicates=3) == "[3] [700.0]"
    assert "different input file" in run(900, replicates=4)
    assert spatialsim.open_results(tmp_path / "out").finished == [3]


class LeastSsb:
    def __init__(self, scale=1):
        self.scale = scale

    def measure(self, timeseries):
        return self.scale * timeseries["ssb"].min()


class NotARisk:
    def measure(self, timeseries):
        return 2.0


def test_a_users_metric_is_summarised_judged_and_shown(tmp_path):
    metric = {"method": LeastSsb, "scale": 2, "label": "twice the <least> SSB", "unit": "t"}
    settings = {
        "metrics.custom.least": metric,
        "objectives.enough": {"metric": "least", "at_least": 1e9},
    }
    results = spatialsim.run(SMALL, tmp_path, replicates=3, settings=settings, **QUIET)
    managed = whole(results.timeseries).query("year > 10")
    expected = 2 * managed.groupby("replicate")["ssb"].min().median()
    assert whole(results.metrics).query("metric == 'least'")["value"].item() == pytest.approx(
        expected
    )
    assert results.objectives["value"].tolist() == pytest.approx([expected])
    assert "wice the &lt;least&gt; SSB" in (tmp_path / "report.html").read_text("utf-8")
    # The stored results need none of the user's code.
    reopened = subprocess.run([sys.executable, "-m", "spatialsim", "report", tmp_path])
    assert reopened.returncode == 0
    assert "least" in set(pd.read_csv(tmp_path / "metrics.csv")["metric"])


def test_a_users_risk_must_be_a_share(tmp_path):
    with pytest.raises(spatialsim.InputError, match=r"p_bad.*between 0 and 1"):
        settings = {"metrics.custom.p_bad.method": NotARisk}
        spatialsim.run(SMALL, tmp_path, settings=settings, **QUIET)


def test_results_show_themselves_and_give_each_figure(tmp_path):
    named = {"procedures": {"<b>mine</b>": SMALL["procedures"]["steady"]}}
    results = spatialsim.run(SMALL | named, tmp_path, **QUIET)
    shown = results._repr_html_()
    assert "&lt;b&gt;mine" in shown and "<b>" not in shown and "2,000 t" in shown
    written = {path.stem for path in (tmp_path / "figures").glob("*.png")}
    assert set(results.figures) == written and len(written) > 2
    assert all(isinstance(figure, Figure) for figure in results.figures.values())
    drawn = [line.get_ydata() for axis in results.figures["kobe"].axes for line in axis.lines]
    assert np.isfinite(np.concatenate(drawn)).any()
