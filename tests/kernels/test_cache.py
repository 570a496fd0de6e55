"""numba's cache, on a copy of the kernels."""

import os
import shutil
import subprocess
import sys

import pytest

from spatialsim_kernels import Backend
from spatialsim_kernels.fields import normals
from worlds import ROOT

DRAW = """
import logging
from spatialsim_kernels import Backend
from spatialsim_kernels.fields import normals
logging.basicConfig(level=logging.INFO)
print(normals(Backend().device("float64"), key=1, first=0, draws=1, each=1, count=2).sum())
"""


@pytest.mark.slow
def test_a_change_in_another_file_is_seen_and_a_damaged_entry_is_healed(tmp_path):
    package = tmp_path / "spatialsim_kernels"
    shutil.copytree(ROOT / "kernels" / package.name, package, ignore=lambda *_: ["__pycache__"])

    def drawn():
        """The number, and whether anything was compiled."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, "-c", DRAW], check=True, **options)
        return float(done.stdout), "kernels" in done.stderr

    first, compiled = drawn()
    assert compiled
    for entry in (tmp_path / "cache").rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert [drawn(), drawn()] == [(first, True), (first, False)]

    parts = package / "cpu/cells.py"
    parts.write_text(parts.read_text("utf-8").replace("uint64(27)", "uint64(26)"), "utf-8")
    assert drawn()[0] != first


@pytest.mark.parametrize(
    "change", ["del caching.FunctionCache", "del caching.Cache._index_key"], ids=["class", "method"]
)
def test_kernels_are_compiled_plainly_if_a_private_name_of_numba_has_gone(change):
    loaded = "import numba; numba.njit(lambda: 0)(); from numba.core import caching"
    script = f"{loaded}\n{change}\n{DRAW}"
    done = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    right = normals(Backend().device("float64"), key=1, first=0, draws=1, each=1, count=2).sum()
    assert float(done.stdout) == right


def test_kernels_that_are_compiled_ahead_are_the_ones_that_a_replicate_calls():
    from spatialsim.loop.running.precompile import KERNEL_GROUPS
    from spatialsim_kernels.cpu.ahead import compile_ahead
    from spatialsim_kernels.cpu.compiling import KERNELS, is_stored
    from worlds import SEABED, simulate

    names = [name for group in KERNEL_GROUPS for name in group]
    simulate(SEABED)
    before = {name: set(KERNELS[name].signatures) for name in names}
    compile_ahead(names, "float32")
    assert {name: set(KERNELS[name].signatures) for name in names} == before
    assert all(map(is_stored, names))
