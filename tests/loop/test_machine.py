"""Memory limits and locks, as clusters have them."""

import errno

import pytest

import spatialsim
from spatialsim import machine
from spatialsim.data.store import folders
from spatialsim.loop.running import footprint, placement
from worlds import REGIONAL

MB = 2**20


@pytest.fixture
def groups(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_the_limit_of_a_group_above_this_one_counts(groups):
    step = {"memory.max": "max", "memory.current": 1, "memory.stat": "inactive_file 0"}
    job = {"memory.max": 300 * MB, "memory.current": 200 * MB}
    job["memory.stat"] = f"anon 5\ninactive_file {50 * MB}"
    groups({"own": "0::/job/step"})
    groups({f"job/step/{name}": text for name, text in step.items()})
    groups({f"job/{name}": text for name, text in job.items()})
    assert machine.available_bytes() == 150 * MB


def test_the_older_kind_of_group_counts(groups):
    files = {"limit_in_bytes": 300 * MB, "usage_in_bytes": 100 * MB, "stat": "cache 0"}
    groups({"own": "5:cpu,cpuacct:/other\n4:memory:/job"})
    groups({f"memory/job/memory.{name}": text for name, text in files.items()})
    assert machine.available_bytes() == 200 * MB


def test_slurm_counts_where_there_is_no_group(groups, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert machine.available_bytes() > 100 * MB
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert machine.available_bytes() == 0  # this process alone has taken more


def test_no_more_workers_start_than_the_memory_holds(monkeypatch, call, tmp_path):
    monkeypatch.setattr(placement, "available_bytes", lambda: 1.5 * footprint.PYTHON_BYTES)
    monkeypatch.setattr("spatialsim.loop.runner.cores", lambda: 2)
    status, _, notes = call("run", REGIONAL, "--out", tmp_path, "--set", "years.feedback=0")
    assert status == 0 and "holds 1 of 2 workers" in notes and "on 1 worker" in notes


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_folder_is_still_locked_where_the_file_system_has_no_locks(code, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    for _ in range(2):
        with (
            folders.locked(tmp_path),
            pytest.raises(spatialsim.InputError, match="another run is using it"),
            folders.locked(tmp_path),
        ):
            pass
