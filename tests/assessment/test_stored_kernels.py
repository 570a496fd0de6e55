"""The cache of compiled assessments must save time, and never bite."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest

import spatialsim
from spatialsim.assessment.analysis import uncertainty
from spatialsim.compiled import stored
from spatialsim.compiled.stored import Kernel
from spatialsim.data.assessments.asap3 import read_asap3

X = np.arange(3.0)
NO_REFITS = {"diagnostics": {"retrospective_peels": 0, "jitter": 0, "self_tests": 0}}


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """A function that runs a new kernel, and gives the number of times that any was traced."""
    monkeypatch.setenv("SPATIALSIM_CACHE", str(tmp_path / "cache"))
    traced = []

    def run(model="a model", x=X):
        kernel = Kernel("double", lambda x: traced.append(1) or 2 * x, model)
        assert kernel(x).tolist() == (2 * x).tolist()
        return len(traced)

    return run


def test_an_entry_serves_only_its_own_model_shapes_and_source(doubled, monkeypatch):
    assert [doubled(), doubled(), doubled("another"), doubled(x=X[:2])] == [1, 1, 2, 3]
    monkeypatch.setattr(stored, "_setting", lambda: b"after an upgrade")
    assert doubled() == 4


@pytest.mark.parametrize("kept", [0, 10, -7])
def test_a_truncated_entry_is_replaced(doubled, tmp_path, kept):
    doubled()
    (entry,) = (tmp_path / "cache").glob("*.bin")
    entry.write_bytes(entry.read_bytes()[:kept])
    assert [doubled(), doubled()] == [2, 2]


def test_a_folder_that_cannot_be_written_is_no_error(doubled, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert [doubled(), doubled()] == [1, 2]


def test_an_entry_serves_only_its_own_version(doubled, monkeypatch):
    assert doubled() == 1
    version = stored.metadata.version
    monkeypatch.setattr(stored, "_setting", stored._setting.__wrapped__)
    monkeypatch.setattr(
        stored.metadata, "version", lambda name: "99" if name == "spatialsim" else version(name)
    )
    assert doubled() == 2


def test_an_entry_is_loaded_where_jax_has_several_devices(doubled):
    doubled()
    script = (
        "import numpy; from spatialsim.compiled.stored import Kernel; "
        "print(Kernel('double', None, 'a model')(numpy.arange(3.0)).sum())"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    assert float(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 6


@pytest.fixture(scope="module")
def yellowtail(shared):
    return read_asap3(shared / "reference/yellowtail/ex1_SNEMAYT.dat")


@pytest.mark.slow
def test_a_shorter_series_compiles_nothing(yellowtail, caplog):
    spatialsim.fit(yellowtail, NO_REFITS)
    with caplog.at_level(logging.INFO, "spatialsim.compiling"):
        caplog.clear()
        assert spatialsim.fit(yellowtail.between(1974, 2014), NO_REFITS).converged
    assert not caplog.records


def test_errors_by_differences_are_those_by_derivatives(yellowtail, monkeypatch):
    quick = spatialsim.fit(yellowtail, NO_REFITS).tables
    monkeypatch.setattr(uncertainty, "MOST_NUDGED_STATES", 0)
    exact = spatialsim.fit(yellowtail, NO_REFITS).tables
    for name in ("series", "numbers", "projection"):
        ours, theirs = (tables[name].filter(like="_se").to_numpy() for tables in (quick, exact))
        assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-6)
