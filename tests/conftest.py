import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spatialsim import cli
from spatialsim.loop.running.workers import one_thread
from worlds import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("pairs.laws")
one_thread()
# Compiling takes most of the tests' time, and less optimisation saves a third of it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference fits and other people's data."""
    folder = Path(os.environ.get("SPATIALSIM_REFERENCE", ROOT.parent / "shared"))
    if not folder.exists():  # in CI too, since an outsider has no such folder
        pytest.skip("needs other people's files, in ../shared or $SPATIALSIM_REFERENCE")
    return folder


@pytest.fixture
def call(monkeypatch, capsys):
    """Run the command in this process. Gives its exit status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["spatialsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run
