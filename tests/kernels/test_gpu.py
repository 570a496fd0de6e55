"""All that can be shown of the GPU path without a device; and, marked `gpu`, the rest."""

import ctypes
import inspect
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kernels import shapes
from kernels.emulation import stand_in
from spatialsim.api.doctor import examine
from spatialsim_kernels import BackendError, choose_backend, gpu
from spatialsim_kernels.selfcheck import Shape
from worlds import ROOT, SEABED, loop, need

LOOP = {
    "seabed.precision": "float64",
    "seabed.surveys.survey.removes_catch": True,
    "years.history": 3,
}


@pytest.fixture
def emulated(monkeypatch):
    need(shutil.which("g++") and sys.platform == "linux", "g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    return stand_in.settings


@pytest.fixture
def cupy():
    need(find_spec("cupy") and find_spec("nvidia.cuda_nvrtc"), "CuPy and NVRTC")
    ctypes.CDLL(
        str(
            next(
                Path(find_spec("nvidia.cuda_nvrtc").submodule_search_locations[0]).rglob(
                    "libnvrtc.so*"
                )
            )
        )
    )
    import cupy

    return cupy


@pytest.fixture
def device():
    try:
        return choose_backend("gpu")
    except BackendError as error:
        pytest.skip(str(error))


def same_loop(backend, **settings):
    ours, standard = (loop(SEABED, LOOP | settings, backend=each) for each in (backend, None))
    pd.testing.assert_frame_equal(ours["timeseries"], standard["timeseries"], rtol=1e-8)
    assert ours["timeseries"]["tows"].min() > 0


@pytest.mark.parametrize("architecture", [75, 80, 90])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_nvrtc_compiles_every_kernel_without_spills(cupy, architecture, dtype):
    nvrtc, source = cupy.cuda.nvrtc, gpu.source(dtype)
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    nvrtc.compileProgram(
        program,
        [f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"][
            : 2 + (nvrtc.getVersion() >= (12, 9))
        ],
    )
    spills = re.findall(
        r"(\d+) bytes spill stores, (\d+) bytes spill loads", nvrtc.getProgramLog(program)
    )
    assert spills == [("0", "0")] * source.count("__global__")
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")


def sanitized(*arguments):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    changes = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(ROOT / "tests"),
    }
    run = [sys.executable, shapes.__file__, *arguments]
    return subprocess.run(run, env=os.environ | changes, capture_output=True, text=True)


def test_the_cuda_source_matches_numpy_under_address_sanitizer(emulated):
    result = sanitized()
    assert result.returncode == 0, result.stderr


def test_the_sanitizer_would_see_too_little_shared_memory(emulated):
    assert "heap-buffer-overflow" in sanitized("overrun").stderr


@pytest.mark.parametrize("depletion", ["cell", "node"])
def test_the_host_code_drives_a_closed_loop_to_the_cpus_result(emulated, depletion):
    before = emulated.launches
    same_loop(choose_backend("gpu"), **{"seabed.depletion": depletion})
    assert emulated.launches > before + 10


def test_the_stand_in_refuses_host_arrays_and_wrong_types(emulated):
    array, host = stand_in.zeros(3, "float32"), np.zeros(3, "float32")
    kernel = stand_in.RawKernel(gpu.source("float64"), "gather_corners")
    for mistake in (
        lambda: np.asarray(array),
        lambda: host * array,
        lambda: array.__imul__(host),
        lambda: array.__setitem__(..., host),
        lambda: kernel((1,), (1,), (host,) * 6),
        lambda: kernel((1,), (1,), (array,) * 6),
    ):
        with pytest.raises(TypeError):
            mistake()


def test_the_stand_in_offers_only_what_cupy_has(cupy):
    for name in ("asarray", "asnumpy", "zeros", "empty"):
        ours = list(inspect.signature(getattr(stand_in, name)).parameters)
        assert list(inspect.signature(getattr(cupy, name)).parameters)[: len(ours)] == ours
    pairs = [
        (stand_in.ndarray, cupy.ndarray),
        (stand_in.Device, cupy.cuda.Device),
        (stand_in.cuda.runtime, cupy.cuda.runtime),
    ]
    for ours, theirs in pairs:
        assert set(vars(ours)) - {
            "__dict__",
            "__weakref__",
            "__firstlineno__",
            "__static_attributes__",
            "__module__",
        } <= set(dir(theirs))
    assert "code, name" in re.sub(r"(unicode|str) |: str", "", cupy.RawKernel.__doc__)
    assert re.search(r"grid, block, args, .?\*, shared_mem=0", cupy.RawKernel.__call__.__doc__)


def test_auto_says_which_gpu_and_workers_take_devices_in_turn(emulated):
    backend = choose_backend("auto")
    assert backend.description == "GPU (emulated, emulated)"
    assert [backend.for_worker(n, 1).devices for n in range(3)] == [(0,), (1,), (0,)]
    shapes.errors(backend.for_worker(1, 1).rows, Shape(), "float64")
    assert emulated.device == 1


def test_a_run_too_large_for_the_device_is_refused_beforehand(
    emulated, monkeypatch, call, tmp_path
):
    monkeypatch.setattr(emulated, "free_bytes", 1e5)
    status, _, error = call("run", SEABED, "--out", tmp_path / "out", "--backend", "gpu")
    assert status == 2 and re.search("may need .* GB on GPU 0, which has .* free", error)
    assert not (tmp_path / "out").exists()


def test_without_a_gpu_the_command_says_what_to_install(monkeypatch, call, tmp_path):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, _, error = call("run", SEABED, "--out", tmp_path / "out", "--backend", "gpu")
    assert status == 2 and "pip install" in error
    assert choose_backend("auto").name == "cpu"


def test_doctor_checks_every_back_end_and_notices_a_wrong_one(emulated, monkeypatch):
    lines = []
    assert examine(lines.append, Shape())
    assert sum("advance" in line and "ok" in line for line in lines) == 3
    monkeypatch.setattr(gpu.GpuRows, "deaths", lambda self: np.ones(self.species))
    assert not examine(lines.append, Shape())


@pytest.mark.gpu
def test_kernels_match_numpy_on_a_real_device(device):
    shapes.check(device.rows)
    assert examine(print)  # with -s, this shows the kernels' times


@pytest.mark.gpu
def test_a_closed_loop_on_a_real_device(device):
    same_loop(device)
