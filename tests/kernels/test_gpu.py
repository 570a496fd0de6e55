"""All that can be shown of the GPU path without a device; and, marked `gpu`, the rest."""

import inspect
import os
import re
import subprocess
import sys
import weakref
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import spatialsim
from fixtures.own_rates import OTHER_BIOLOGY
from fixtures.seabed_keys import CLAM, GEAR
from fixtures.warming import EVERY_RATE
from kernels import shapes
from kernels.emulation import stand_in
from spatialsim.api import doctor
from spatialsim.loop.job import build_design
from spatialsim.streams import Streams
from spatialsim_kernels import BackendError, backends, choose_backend, layout
from spatialsim_kernels.cpu.compiling import KERNELS
from spatialsim_kernels.gpu.device import Gpu
from spatialsim_kernels.gpu.source import fields_of, source
from spatialsim_kernels.selfcheck import BedShape
from worlds import ROOT, SEABED, loop, need

FLEET = "seabed.fleets.dredge"
BYCATCH = {"efficiency": 0.5, "history_catch_t": 1, "discard_mortality": 1}
WITH_CLAMS = {"seabed.species.clam": CLAM, "seabed.surveys.survey.catches.clam.efficiency": 0.5}
FISHERIES = {
    "cell": {},
    "node": {"seabed.depletion": "node"},
    "random": {f"{FLEET}.targeting.power": 0, "seabed.ground.patchiness_cv": 1},
    "threshold": {f"{FLEET}.targeting": {"rule": "threshold", "window_cells": 1500}},
    "noisy": {FLEET: {"knowledge": {"kind": "noisy"}, "ports": [[0, 0]], "cost_per_km": 500}},
    "learned": {f"{FLEET}.knowledge.kind": "learned", "seabed.block_km": 1},
    "stop": WITH_CLAMS | {f"{FLEET}.catches.clam": BYCATCH | {"at_limit": "stop"}},
    "discard": WITH_CLAMS | {f"{FLEET}.catches.clam": BYCATCH | {"at_limit": "discard"}},
    "in season": {
        f"{FLEET}.bycatch_per_tow.crab": 1,
        "procedures.managed.in_season": {
            "min_kg_per_tow": 1e-3,
            "bycatch_numbers": {"crab": 50},
        },
    },
    "warming": EVERY_RATE,
    "users' rates": OTHER_BIOLOGY,
}
LOOP = {
    "output.tows": True,
    "only.procedures": ["managed"],
    "seabed.precision": "float64",
    "seabed.surveys.survey.removes_catch": True,
    "years.history": 3,
}


@pytest.fixture
def cupy():
    """The wheels for CUDA 12 and 13 keep NVRTC in different folders; CuPy's finder knows both."""
    need(find_spec("cupy"), "CuPy")
    from cuda import pathfinder

    try:
        pathfinder.load_nvidia_dynamic_lib("nvrtc")
    except pathfinder.DynamicLibNotFoundError:
        need(False, "NVRTC")
    import cupy

    return cupy


@pytest.fixture
def device(request):
    try:
        return choose_backend("gpu")
    except BackendError as error:
        was_asked_for = re.search(r"(?<!not )\bgpu\b", request.config.option.markexpr)
        (pytest.fail if was_asked_for else pytest.skip)(str(error))


def same_loop(backend, settings):
    ours, standard = (loop(SEABED, LOOP | settings, backend=each) for each in (backend, None))
    pd.testing.assert_frame_equal(ours["timeseries"], standard["timeseries"], rtol=1e-8)
    places = ["year", "step", "x_m", "y_m"]
    assert len(ours["tows"]) > 100 and ours["tows"][places].equals(standard["tows"][places])


def close_loop_in_float32(backend):
    """Rounding may tip a choice, after which the tows differ as another seed's would."""
    single = LOOP | {"seabed.precision": "float32"}
    ours, standard = (loop(SEABED, single, backend=each)["timeseries"] for each in (backend, None))
    columns = ["ssb", "recruitment", "catch"]
    np.testing.assert_allclose(ours[columns][:3], standard[columns][:3], rtol=1e-4)
    np.testing.assert_allclose(ours[columns][2::3], standard[columns][2::3], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [75, 80, 90])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_nvrtc_compiles_every_kernel_without_spills(cupy, architecture, dtype):
    nvrtc = cupy.cuda.nvrtc
    # CuPy adds this flag to all that it compiles, and RawKernel adds none of its own.
    assert "'-ftz=true'" in inspect.getsource(cupy.cuda.compiler)
    flags = ["-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    program = nvrtc.createProgram(source(dtype), "kernels.cu", [], [])
    nvrtc.compileProgram(program, flags + ["--no-cache"] * (nvrtc.getVersion() >= (12, 9)))
    spills = re.findall(
        r"(\d+) bytes spill stores, (\d+) bytes spill loads", nvrtc.getProgramLog(program)
    )
    assert spills == [("0", "0")] * len(spills) and len(spills) >= len(KERNELS)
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


@pytest.mark.slow
def test_the_cuda_source_matches_numpy_under_address_sanitizer(emulated):
    result = sanitized()
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_the_sanitizer_would_see_too_little_shared_memory(emulated):
    assert "heap-buffer-overflow" in sanitized("overrun").stderr


def test_every_kernel_of_the_cpu_has_a_cuda_version():
    assert set(KERNELS) <= set(re.findall(r"__global__ void (\w+)", source("float32")))


@pytest.mark.slow
@pytest.mark.parametrize("fishery", FISHERIES)
def test_a_closed_loop_tows_the_same_cells_as_on_the_cpu(emulated, fishery):
    before = stand_in.traffic["cut_round"]
    same_loop(choose_backend("gpu"), FISHERIES[fishery])
    assert stand_in.traffic["cut_round"] > before + 10


def test_a_closed_loop_in_float32(emulated):
    close_loop_in_float32(choose_backend("gpu"))


def traffic_of_a_year(settings):
    experiment = spatialsim.load(SEABED, {"seabed.burn_in_years": 0} | settings)
    design = build_design(experiment.scenario, experiment.files)
    model = design.start(Streams(1, 1), choose_backend("gpu"))
    model.advance()
    stand_in.traffic.clear()
    model.advance()
    return stand_in.traffic.copy(), model.truth()["tows"].iloc[-1]


@pytest.mark.parametrize("depletion", ["cell", "node"])
def test_a_run_of_rounds_waits_once_and_no_transfer_follows_the_cells_or_the_tows(
    emulated, depletion
):
    settings = [
        {"seabed.ground.cell_area_m2": 8000, f"{GEAR}.history_f": 0.05},
        {"seabed.ground.cell_area_m2": 800, f"{GEAR}.history_f": 0.6},
    ]
    (few, few_tows), (many, many_tows) = (
        traffic_of_a_year(each | {"seabed.depletion": depletion}) for each in settings
    )
    more_rounds = many["cut_round"] - few["cut_round"]
    assert many_tows > 50 * few_tows and more_rounds > 0
    # Two steps, a survey and the year's records. A run can outlast the rounds that were queued.
    assert few["waits"] <= 10 and many["waits"] <= few["waits"] + 2 < more_rounds
    assert many["launches"] - few["launches"] <= 8 * more_rounds
    assert few["launches"] <= 8 * few["cut_round"] + 200
    a_run_reads = 8 * (layout.PLAN_LENGTH + layout.LEDGER_LINES * (layout.TOWS + 3))
    assert many["bytes down"] - few["bytes down"] <= 2 * a_run_reads
    assert many["bytes up"] == few["bytes up"]


# The budget in basic blocks. One thread alone would take 30 times as many for a cell.
LONGEST_PATH = 1500
STEPS_FOR_A_CELL = {"drop_tows": 6, "scan_cells": 6, "tow_round": 10, "sweep_rows": 25}


def longest_paths(nodes, cells_per_triangle):
    """In a year that has a sparse field, patchy cells, rows that move and a cut in every step."""
    ground = {
        "nodes": nodes,
        "cell_area_m2": 1.2e7 / nodes / cells_per_triangle,
        "patchiness_cv": 1,
    }
    stand_in.longest_paths.clear()
    traffic_of_a_year(
        {
            "seabed.ground": ground,
            "seabed.steps_per_year": 1,
            "seabed.mortality_field": "unset",
            "seabed.surveys.survey": {"removes_catch": True, "tows": 4},
            "seabed.species.scallop": {"sizes": 4, "ages": 2},
            FLEET: {"targeting": {"power": 0, "round_share": 1}},
        }
    )
    return stand_in.longest_paths.copy()


@pytest.mark.slow
def test_no_thread_or_block_is_left_the_triangles_the_nodes_or_the_cells(emulated, monkeypatch):
    monkeypatch.setattr(emulated, "flags", stand_in.COUNTING)
    monkeypatch.setattr("spatialsim.seabed.stock.environment.DENSE_NODES", 0)
    monkeypatch.setattr("spatialsim.seabed.stock.environment.MOST_DRAWS", 1)
    small, wide, deep = longest_paths(200, 20), longest_paths(3200, 20), longest_paths(60, 1000)
    assert {"multiply", "cut_round", "drop_tows", "tow_round", "tow_cells"} <= set(small)
    for kernel, steps in small.items():
        assert wide[kernel] < min(2 * steps, LONGEST_PATH), kernel
        assert deep[kernel] < LONGEST_PATH + 1000 * STEPS_FOR_A_CELL.get(kernel, 0), kernel


def test_the_stand_in_refuses_host_arrays_and_wrong_types(emulated):
    array, host = stand_in.zeros(3, "float32"), np.zeros(3, "float32")
    kernel = stand_in.RawKernel(source("float64"), "uniforms")
    for mistake in (
        lambda: np.asarray(array),
        lambda: host * array,
        lambda: array.__imul__(host),
        lambda: array.__setitem__(..., host),
        lambda: kernel((1,), (1,), (host,) * 6),
        lambda: kernel((1,), (1,), (array,) * 6),
        lambda: bool(array),
    ):
        with pytest.raises(TypeError):
            mistake()


def test_the_stand_in_offers_only_what_cupy_has(cupy):
    assert set(stand_in.FUNCTIONS.split()) <= set(dir(cupy))
    for name in ("asarray", "asnumpy", "empty"):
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
    backend.for_worker(1, 1).device("float64")
    assert emulated.device == 1


def test_workers_are_limited_to_what_the_devices_hold(emulated, monkeypatch):
    monkeypatch.setattr(emulated, "free_bytes", 2.5 * (1e9 + backends.CONTEXT_BYTES))
    needs = backends.MemoryNeeds(state_bytes=10**9, sizes=10, precision="float32")
    assert choose_backend("gpu").seats(needs, workers=3) == (0, 1, 0)
    assert choose_backend("gpu").seats(needs, workers=16) == (0, 1, 0, 1)


def test_without_a_gpu_the_command_says_what_to_install(monkeypatch, call, tmp_path):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, _, error = call("run", SEABED, "--out", tmp_path / "out", "--backend", "gpu")
    assert status == 2 and "pip install" in error
    assert choose_backend("auto").name == "cpu"


def test_doctor_checks_every_back_end_and_notices_a_wrong_one(emulated, monkeypatch):
    assert doctor.SHAPES[0].most_cells > 64 * layout.LANES  # more pages than one sum takes
    monkeypatch.setattr(stand_in.cuda.runtime, "getDeviceCount", lambda: 1)
    monkeypatch.setattr(doctor, "SHAPES", [BedShape(most_cells=99)])
    lines = []
    found = doctor.find_backends(lines.append)
    assert doctor.examine(lines.append, found)
    assert sum("advance" in line and "ok" in line for line in lines) == 2

    def skipping(device, kernel, *arguments, right=Gpu.run, **keywords):
        if kernel != "advance_nodes":
            right(device, kernel, *arguments, **keywords)

    monkeypatch.setattr(Gpu, "run", skipping)
    assert not doctor.examine(lines.append, found)


@pytest.mark.parametrize("flags", [["--backend", "gpu"], ["--benchmark"]])
def test_doctor_fails_if_a_gpu_is_asked_for_and_does_not_work(emulated, monkeypatch, call, flags):
    monkeypatch.setattr("spatialsim_kernels.gpu.device._kernel", None)
    status, _, error = call("doctor", *flags)
    assert status == 2 and "CuPy is installed, but fails" in error


def test_a_launch_keeps_no_array_alive(emulated):
    gpu = choose_backend("gpu").device("float32")
    members = [
        gpu.zeros(1, gpu.real if kind == "real" else kind) if is_array else 0
        for kind, is_array in fields_of(layout.Rows).values()
    ]
    numbers = weakref.ref(layout.Rows(*members).numbers)
    gpu._struct(layout.Rows(*members))
    del members
    assert numbers() is None


def test_jax_stays_on_the_cpu_though_it_was_imported_first():
    code = "import jax, spatialsim.compiled.compiler; print(jax.config.jax_platforms)"
    usual = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    found = subprocess.check_output([sys.executable, "-c", code], env=usual, text=True)
    assert found.strip() == "cpu"


@pytest.mark.slow
@pytest.mark.parametrize(("workload", "cell_area_m2"), [(0, 1e7), (1, 2e4)])
def test_doctor_times_the_same_replicate_on_each_back_end(
    emulated, monkeypatch, workload, cell_area_m2
):
    monkeypatch.setattr(doctor, "WORKLOADS", dict([list(doctor.WORKLOADS.items())[workload]]))
    small = {"nodes": 60, "cell_area_m2": cell_area_m2}
    settings = {"seabed.ground": small, "years.history": 1, "seabed.burn_in_years": 0}
    lines = []
    found = doctor.find_backends(lines.append)
    doctor.benchmark(lines.append, found, settings | {"seabed.precision": "float64"})
    rows = [line.split("|") for line in lines if line.startswith(("| CPU", "| GPU"))]
    assert {row[1].split()[0].strip(",") for row in rows} == {"CPU", "GPU"}
    assert len({(row[4], row[5]) for row in rows}) == 1 and int(rows[0][4].replace(",", "")) > 0


@pytest.mark.gpu
def test_kernels_match_numpy_on_a_real_device(device):
    shapes.check(device)


@pytest.mark.gpu
@pytest.mark.parametrize("fishery", FISHERIES)
def test_a_closed_loop_on_a_real_device(device, fishery):
    same_loop(device, FISHERIES[fishery])


@pytest.mark.gpu
def test_many_pages_and_float32_on_a_real_device(device):
    same_loop(device, {"seabed.ground.cell_area_m2": 10, "years.history": 1})
    close_loop_in_float32(device)
