"""What `auto` chooses, on the emulated GPU."""

import json
import subprocess
import sys

import pytest

from kernels.emulation import stand_in
from spatialsim.loop.running import gpu_trial, placement
from spatialsim_kernels import backends, choose_backend, selfcheck
from spatialsim_kernels.gpu.device import Gpu
from worlds import ROOT, SEABED

SHORT = "--set", "years.history=2", "--set", "years.feedback=0", "--replicates", 1


@pytest.fixture
def large(emulated, monkeypatch, tmp_path):
    """The test's ground counts as large. Gives the seconds that the trial will find for a year."""
    seconds, timed = {"cpu": 1.0, "gpu": 0.01}, gpu_trial._seconds_for_a_year
    monkeypatch.setenv("SPATIALSIM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(placement, "LARGE_BYTES", 0)
    monkeypatch.setattr(placement, "WORTH_A_TRIAL_SECONDS", 0)
    monkeypatch.setattr(stand_in.cuda.runtime, "getDeviceCount", lambda: 1)
    monkeypatch.setattr(selfcheck, "USUAL_SHAPES", [selfcheck.BedShape(most_cells=40)])
    monkeypatch.setattr(
        gpu_trial,
        "_seconds_for_a_year",
        lambda design, backend: seconds[backend.name] + 0 * timed(design, backend),
    )
    monkeypatch.setattr("spatialsim.report.pages.run_page.write_report", lambda *_: ([], []))
    return seconds


@pytest.fixture
def run(call, tmp_path):
    """Gives the back end that a run took, and what it said."""

    def run_in(name, *more):
        status, _, notes = call("run", SEABED, "--out", tmp_path / name, *SHORT, *more)
        manifest = tmp_path / name / "manifest.json"
        return None if status else json.loads(manifest.read_text("utf-8"))["backend"], notes

    return run_in


def test_a_small_ground_never_touches_the_device(large, run, monkeypatch):
    monkeypatch.setattr(placement, "LARGE_BYTES", 1e8)
    before = stand_in.traffic.total()
    backend, notes = run("out")
    assert backend == "cpu" and "would gain little from a GPU" in notes
    assert stand_in.traffic.total() == before


def test_a_quicker_device_is_taken_and_the_trial_is_kept(large, run):
    backend, notes = run("first")
    assert backend == "gpu" and "The GPU is used, since a trial found the GPU" in notes
    large["gpu"] = 100
    assert run("second")[0] == "gpu"


def test_a_slower_device_is_left(large, run):
    large["gpu"] = 0.9
    backend, notes = run("out")
    assert backend == "cpu" and "The CPU is used, since a trial found the GPU 1.1 times" in notes


def test_a_device_that_gives_wrong_answers_is_left(large, run, monkeypatch):
    def skipping(device, kernel, *arguments, right=Gpu.run, **keywords):
        if kernel != "advance_nodes":
            right(device, kernel, *arguments, **keywords)

    monkeypatch.setattr(Gpu, "run", skipping)
    backend, notes = run("out")
    assert backend == "cpu" and "the GPU gave wrong answers (" in notes


def test_a_run_too_large_for_the_device_is_refused_or_with_auto_takes_the_cpu(
    large, run, monkeypatch, tmp_path
):
    monkeypatch.setattr(stand_in.settings, "free_bytes", 1e5)
    backend, error = run("out", "--backend", "gpu")
    assert backend is None and "GB on GPU 0, which has 0.00 GB free" in error
    assert not (tmp_path / "out").exists()
    backend, notes = run("out")
    assert backend == "cpu" and "The CPU is used, since the run may need" in notes


def test_a_resumed_run_keeps_its_back_end(large, run, monkeypatch):
    assert [run(name, "--backend", name)[0] for name in ("cpu", "gpu")] == ["cpu", "gpu"]
    assert run("cpu")[0] == "cpu"
    monkeypatch.setattr(placement, "LARGE_BYTES", 1e8)
    assert run("gpu")[0] == "gpu"
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "began on a GPU and must end on one" in run("gpu")[1]


def test_one_device_is_weighed_against_all_the_cores(monkeypatch):
    import spatialsim
    from spatialsim.loop.job import build_jobs

    job, trial = build_jobs(spatialsim.load(SEABED))[0], gpu_trial.DeviceTrial([], 10.0, 1.0)
    gpu = placement.Placement(backends.Backend("gpu", devices=(0,) * 16), 16)
    gains = [
        placement._gain(trial, job, 160, placement.Placement(backends.Backend(), cores), gpu)
        for cores in (1, 16)
    ]
    assert gains == pytest.approx([10, 10 / 16], rel=0.01)


def test_an_exclusive_device_seats_one_worker(emulated, monkeypatch):
    monkeypatch.setattr(emulated, "compute_mode", 3)
    needs = backends.MemoryNeeds(state_bytes=1, sizes=10, precision="float32")
    assert choose_backend("gpu").seats(needs, workers=16) == (0, 1)


PROBE = """
import sys
from spatialsim.loop.running.gpu_trial import gpus
from spatialsim_kernels import BackendError
if __name__ == "__main__":
    try:
        print(gpus().description)
    except BackendError as error:
        print(error)
    assert "cupy" not in sys.modules
"""
WORKING = f"""
import sys
sys.path.append({str(ROOT / "tests")!r})
from kernels.emulation import stand_in
sys.modules["cupy"] = stand_in
"""


@pytest.mark.parametrize(
    ("cupy", "said"),
    [
        pytest.param(WORKING, "GPU (emulated, emulated)", marks=pytest.mark.slow),
        ("raise ImportError('no libnvrtc')", "CuPy is installed, but fails (no libnvrtc)"),
        ("import os; os._exit(9)", "trying the GPU failed"),
    ],
)
def test_devices_are_probed_in_another_process(cupy, said, tmp_path):
    (tmp_path / "cupy.py").write_text(cupy, "utf-8")
    (tmp_path / "probe.py").write_text(PROBE, "utf-8")
    done = subprocess.run([sys.executable, tmp_path / "probe.py"], capture_output=True, text=True)
    assert done.returncode == 0 and said in done.stdout, done.stderr
