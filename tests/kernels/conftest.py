import shutil
import sys

import pytest

from kernels.emulation import stand_in
from worlds import need


@pytest.fixture
def emulated(monkeypatch):
    need(shutil.which("g++") and sys.platform == "linux", "g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    return stand_in.settings
