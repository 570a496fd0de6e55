import shutil
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest

import spatialsim
from spatialsim import InputError
from spatialsim.api import built_in
from spatialsim.loop.job import build_jobs
from spatialsim.loop.plugins.recipes import registered
from worlds import REGIONAL, loop, whole

SOURCE = """
import time
import numpy as np
from spatialsim import Advice, Estimate

class Moody:
    def __init__(self, mood, year=14):
        self.mood, self.year = mood, year

    def fit(self, data, previous):
        ssb = data.surveys[0].total.copy()
        if data.years[-1] == self.year:
            if self.mood == "raises":
                raise ZeroDivisionError("oops")
            while self.mood == "hangs":
                time.sleep(0.01)
            if self.mood == "quits":
                raise SystemExit(3)
            if self.mood == "gives up":
                return Estimate(False, "too hard")
            ssb[-1] = np.nan
        return Estimate(True, ssb=ssb, details={"year": 1.5})

class Share:
    def advise(self, situation):
        return Advice(np.full(len(situation.years), 0.1 * situation.estimate.ssb[-1]))

class Negative:
    def advise(self, situation):
        return Advice(-np.ones(len(situation.years)))
"""


@pytest.fixture
def run(tmp_path):
    (file := tmp_path / "mine.py").write_text(SOURCE)

    def run(rule="Share", **options):
        procedure = {
            "assessment": {"method": f"{file}:Moody"} | options,
            "rule": {"method": f"{file}:{rule}", "share": "unset"},
            "interval_years": 1,
            "timeout_seconds": 1,
        }
        return loop(REGIONAL, {"procedures.managed": procedure, "only.procedures": ["managed"]})

    return run


@pytest.mark.parametrize(
    ("mood", "reason"),
    [
        ("raises", "ZeroDivisionError: oops"),
        ("hangs", "timeout_seconds"),
        ("quits", "SystemExit"),
        ("gives up", "too hard"),
        ("nan", "ssb is nan"),
    ],
)
def test_a_failing_assessment_costs_that_one_assessment(run, mood, reason):
    tables = run(mood=mood)
    fits, advice = tables["fits"], whole(tables["timeseries"])["advice"][12:].tolist()
    assert fits["converged"].tolist() == [True, True, False, True]
    assert reason in fits["reason"][2] and fits["fallback"].tolist() == ["", "", "last advice", ""]
    assert advice[2] == pytest.approx(advice[1]) and advice[3] != pytest.approx(advice[2])
    assert fits["own_year"][0] == 1.5


def test_a_first_failure_falls_back_on_the_last_catch_and_a_bad_rule_is_recorded(run):
    assert run(mood="raises", year=12)["fits"]["fallback"][0] == "last catch"
    tables = run("Negative", mood="", year=0)
    assert set(tables["fits"]["reason"]) == {"the rule failed: its catch is negative or not finite"}
    assert np.isfinite(tables["timeseries"]["ssb"]).all()


def test_a_misspelt_option_or_class_is_refused(run):
    with pytest.raises(InputError, match=r'assessment\.mod: unknown key; did you mean "mood"'):
        run(mod="x")
    with pytest.raises(InputError, match=r'Absent" could not be loaded'):
        run("Absent", mood="")


def test_procedures_share_their_random_numbers_whichever_others_run():
    both = loop(REGIONAL)["timeseries"]
    alone = loop(REGIONAL, {"only.procedures": ["unmanaged"]})["timeseries"]
    managed, unmanaged = (rows.reset_index(drop=True) for _, rows in both.groupby("procedure"))
    assert unmanaged.equals(alone)
    assert managed["recruitment"].equals(unmanaged["recruitment"]) and not managed["ssb"].equals(
        unmanaged["ssb"]
    )


def test_with_a_data_lag_the_rule_is_told_of_the_gap(tmp_path):
    (tmp_path / "r.py").write_text(
        "import numpy as np\nfrom spatialsim import Advice\nclass R:\n"
        "    def advise(self, s):\n"
        "        return Advice(np.full(2, s.data.years[-1] * len(s.catch_since)))\n"
    )
    procedure = {
        "rule": {"method": f"{tmp_path / 'r.py'}:R"},
        "interval_years": 2,
        "data": {"lag_years": 1},
    }
    table = loop(REGIONAL, {"procedures.late": procedure, "only.procedures": ["late"]})[
        "timeseries"
    ]
    assert whole(table)["advice"][12:].tolist() == pytest.approx([11, 11, 13, 13])


def test_plugins_import_the_files_beside_them_even_on_a_worker_with_no_such_files(tmp_path):
    settings = {"only.procedures": ["a", "b"]}
    for name, tonnes in (("a", 10), ("b", 30)):
        (tmp_path / name / "parts").mkdir(parents=True)
        (tmp_path / name / "parts/level.py").write_text(f"TONNES = {tonnes}")
        (tmp_path / name / "sums.py").write_text(
            "def level():\n    import parts.level\n    return parts.level.TONNES"
        )
        (tmp_path / name / "rule.py").write_text(
            "import spatialsim\nfrom sums import level\n"
            "class Rule:\n    def advise(self, _):\n        return spatialsim.Advice([level()])"
        )
        settings[f"procedures.{name}.rule.method"] = f"{tmp_path / name / 'rule.py'}:Rule"
    experiment = spatialsim.load(REGIONAL, settings)
    (tmp_path / "job").write_bytes(cloudpickle.dumps(build_jobs(experiment)[0].plans))
    (tmp_path / "a/parts/level.py").write_text("TONNES = 20")
    changed = spatialsim.load(REGIONAL, settings)
    build_jobs(changed)
    assert len(experiment.files.digests.items() - changed.files.digests.items()) == 1
    shutil.rmtree(tmp_path / "a"), shutil.rmtree(tmp_path / "b")
    worker = (
        "import pickle, sys; plans = pickle.load(open(sys.argv[1], 'rb'));"
        "print([float(plan.rule.build().advise(None).catch[0]) for plan in plans])"
    )
    found = subprocess.check_output([sys.executable, "-c", worker, tmp_path / "job"], text=True)
    assert found.strip() == "[10.0, 30.0]"


def test_every_registered_plug_in_is_among_those_that_mypy_checks():
    checked = {"assessment": built_in.ASSESSMENTS + built_in.ORACLES, "rule": built_in.RULES}
    for kind, classes in checked.items():
        assert {point.load() for point in registered(kind).values()} == set(classes)
