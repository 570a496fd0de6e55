"""Whole runs: the same bytes however they are run, stopped or resumed."""

import errno
import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
import weakref
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest

import spatialsim
from spatialsim.data.store import folders
from spatialsim.loop import runner
from spatialsim.report.run_tables import write_tables
from worlds import COMMAND, REGIONAL, SEABED, command, loop, need

# A user's rule. It can be slowed, and can kill its own worker once, without changing its advice.
RULE = """
import os, pathlib, time
import numpy as np
from spatialsim import Advice

class Rule:
    def advise(self, situation):
        time.sleep(float(os.environ.get("RULE_SECONDS", 0)))
        try:
            pathlib.Path(os.environ["RULE_DIES"]).unlink()
            os._exit(9)
        except (KeyError, FileNotFoundError):
            return Advice(np.full(len(situation.years), 0.1 * situation.data.surveys[0].total[-1]))
"""


def stored(experiment, folder, **options):
    """Run without drawing the report, and give timeseries.csv."""
    with ExitStack() as stack:
        chosen = {"workers": 1, "backend_name": "cpu"} | options
        runner.Runner(stack, quiet=True, **chosen).run(experiment, folder)
    write_tables(spatialsim.open_results(folder))
    return (folder / "timeseries.csv").read_bytes()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "rule.py").write_text(RULE)
    text = REGIONAL.read_text().replace("replicates = 3", "replicates = 10")
    (folder / "scenario.toml").write_text(text + '[procedures.own]\nrule.method = "rule.py:Rule"\n')
    return spatialsim.load(folder), stored(spatialsim.load(folder), folder / "out")


@pytest.mark.slow
def test_one_worker_and_two_give_the_same_bytes_on_the_seabed(tmp_path):
    experiment = spatialsim.load(SEABED)
    assert stored(experiment, tmp_path / "one") == stored(experiment, tmp_path / "two", workers=2)
    assert stored(spatialsim.load(SEABED, {"seed": 2}), tmp_path / "other") != stored(
        experiment, tmp_path / "one"
    )


@pytest.mark.slow
def test_a_users_plug_in_works_on_workers_and_a_dead_one_is_replaced(
    unbroken, tmp_path, monkeypatch
):
    (trigger := tmp_path / "die").touch()
    monkeypatch.setenv("RULE_DIES", str(trigger))
    assert stored(unbroken[0], tmp_path / "out", workers=2) == unbroken[1]
    assert not trigger.exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [("SIGINT", 1), ("SIGKILL", 2)])
def test_a_stopped_run_resumes_to_the_same_bytes(unbroken, tmp_path, stop, workers):
    experiment, expected = unbroken
    arguments = [*COMMAND, "run", experiment.path, "--out", tmp_path, "--workers", str(workers)]
    process = subprocess.Popen(
        arguments,
        env=os.environ | {"RULE_SECONDS": "0.15"},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(list(tmp_path.glob("replicates/1/*.zip"))) < 2:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    with pytest.raises(spatialsim.InputError, match="another run is using it"):
        stored(experiment, tmp_path)
    children = psutil.Process(process.pid).children()
    process.send_signal(getattr(signal, stop))
    error = process.communicate(timeout=60)[1]
    assert stop == "SIGKILL" or (
        process.returncode == 1 and "will carry on" in error and "Traceback" not in error
    )
    psutil.wait_procs(children, 10)
    assert all(not child.is_running() or child.status() == "zombie" for child in children)
    assert 2 <= sum(spatialsim.open_results(tmp_path).finished) < 10
    assert stored(experiment, tmp_path) == expected


def test_a_full_disk_leaves_no_half_file_and_the_run_resumes(unbroken, tmp_path, monkeypatch, call):
    write = Path.write_bytes

    def until_full(path, content):
        write(path, content[:100] if ".4.zip" in path.name else content)
        if ".4.zip" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        status, _, error = call("run", unbroken[0].path, "--out", tmp_path, "--workers", 1)
    assert status == 1 and "Free some space" in error
    assert sorted(path.name for path in (tmp_path / "replicates/1").iterdir()) == [
        "1.zip",
        "2.zip",
        "3.zip",
    ]
    assert stored(unbroken[0], tmp_path) == unbroken[1]


def test_raising_the_replicates_adds_only_the_new_ones(unbroken, tmp_path):
    stored(spatialsim.load(unbroken[0], {"replicates": 4}), tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.zip")}
    assert stored(unbroken[0], tmp_path) == unbroken[1]
    assert len(before) == 4 and all(
        path.stat().st_mtime_ns == when for path, when in before.items()
    )


def test_no_other_results_and_no_file_of_the_users_is_overwritten(unbroken, tmp_path, call):
    used, edited = (
        unbroken[0].path.parent / "out",
        shutil.copytree(unbroken[0].path.parent, tmp_path / "edited"),
    )
    manifest = (used / folders.MANIFEST).read_bytes()
    (edited / "rule.py").write_text(RULE.replace("0.1", "0.2"))
    (tmp_path / "report.html").write_text("mine")
    attempts = {
        "a different scenario or seed": ("run", unbroken[0].path, "--out", used, "--seed", 2),
        "a different input file": ("run", edited, "--out", used),
        "report.html: would be overwritten": ("run", REGIONAL, "--out", tmp_path),
        "scenario.toml: would be overwritten": ("init", "surfclam", edited),
        "html: would be overwritten": ("movement", "--out", tmp_path / "report.html"),
    }
    for message, arguments in attempts.items():
        status, _, error = call(*arguments)
        assert status == 2 and message in error
    assert (tmp_path / "report.html").read_text() == "mine" and (
        used / folders.MANIFEST
    ).read_bytes() == manifest


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_bytes_of_a_local_run(unbroken, tmp_path):
    need(find_spec("distributed"), "Dask")
    from distributed import LocalCluster

    (trigger := tmp_path / "die").touch()
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
        "silence_logs": 50,
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, env={"RULE_DIES": str(trigger)}, **options
    ) as cluster:
        assert (
            stored(unbroken[0], tmp_path / "out", scheduler=cluster.scheduler_address)
            == unbroken[1]
        )
    assert not trigger.exists()


@pytest.mark.slow
def test_the_data_of_earlier_fits_are_not_kept():
    """Each fit's data cover all the years so far, so keeping them costs the years squared."""
    seen = []

    class Counting:
        def fit(self, data, previous):
            seen.append(weakref.ref(data))
            gc.collect()
            alive = sum(each() is not None for each in seen)
            return spatialsim.Estimate(True, ssb=np.ones(len(data.years)), details={"alive": alive})

    procedure = {
        "assessment": {"method": Counting},
        "rule": {"method": "constant-catch", "catch_t": 1},
    }
    settings = {"procedures.own": procedure, "only.procedures": ["own"], "years.feedback": 8}
    tables = loop(SEABED, settings)
    assert tables["estimates"]["assessment_year"].nunique() == 8
    assert tables["fits"]["alive"].max() == 2


def test_memory_does_not_follow_the_number_of_replicates(unbroken, tmp_path):
    source, peaks = unbroken[0].path.parent / "out", []
    manifest = json.loads((source / folders.MANIFEST).read_text())
    (tmp_path / "replicates/1").mkdir(parents=True)
    for count in (100, 400):
        for replicate in range(1, count + 1):
            shutil.copyfile(
                folders.replicate_path(source, 0, 1), folders.replicate_path(tmp_path, 0, replicate)
            )
        folders.write_marker(tmp_path / folders.MANIFEST, manifest | {"replicates": count})
        tracemalloc.start()
        assert (
            sum(len(part) for part in spatialsim.open_results(tmp_path).parts("timeseries"))
            == 144 * count
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.slow
def test_help_imports_nothing_heavy_and_a_run_without_an_assessment_no_jax(tmp_path):
    timed = {"env": os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}}
    helped = command("--help", **timed)
    assert "condition" in helped.stdout and " numpy" not in helped.stderr
    ran = command(
        "run",
        SEABED,
        "--out",
        tmp_path,
        "--replicates",
        1,
        "--set",
        "years.feedback=0",
        "--backend",
        "cpu",
        **timed,
    )
    assert ran.returncode == 0 and " numba\n" in ran.stderr and " jax\n" not in ran.stderr


def test_workers_limit_the_threads_that_can_be_limited_only_from_the_start(monkeypatch):
    from spatialsim.loop.running.processes import new_worker

    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    with new_worker() as worker:
        assert worker.submit(os.getenv, "VECLIB_MAXIMUM_THREADS").result() == "1"
