"""A run takes up earlier work only if its code is the same, and keeps to its own folder."""

import functools
import json
import subprocess
import sys
import threading
import types
from dataclasses import dataclass

import pandas as pd
import pytest
from pydantic import BaseModel

import spatialsim
from spatialsim.scenario.files.bundle import Bundle
from spatialsim.scenario.files.code import Code
from worlds import REGIONAL

SMALL = {"replicates": 1, "years.feedback": 1, "output.figure_formats": []}


@dataclass
class Settings:
    catch: float


def in_a_module(catch):
    module = types.ModuleType("my_settings")
    module.catch = catch
    return module


def in_a_model(catch):
    class Keys(BaseModel):
        tonnes: float = catch

    return Keys


@pytest.mark.parametrize(
    "holding",
    [
        lambda catch: types.SimpleNamespace(catch=catch),
        lambda catch: functools.partial(max, catch),
        lambda catch: functools.cache(lambda: catch),
        lambda catch: pd.Series({catch: 1}),
        lambda catch: {frozenset([catch])},
        lambda catch: Settings(catch).__repr__,
        Settings,
        in_a_module,
        in_a_model,
    ],
)
def test_a_digest_follows_whatever_the_code_can_reach(holding):
    def code_with(catch):
        settings = holding(catch)

        class Rule:
            def advise(self, situation):
                return settings

        return Code(Rule)

    assert code_with(1.0).digest == code_with(1.0).digest != code_with(2.0).digest
    assert not code_with(1.0).fingerprint.unseen


def test_a_digest_follows_a_module_that_a_file_imports_from_elsewhere(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "rule.py").write_text("import numpy\nimport my_far_numbers\n")
    digests = []
    for catch in (1, 2):
        (tmp_path / "lib/my_far_numbers.py").write_text(f"CATCH = {catch}\n")
        monkeypatch.syspath_prepend(tmp_path / "lib")
        digests.append(Code("Rule", Bundle.read(tmp_path / "rule.py")).digest)
    assert digests[0] != digests[1]


def test_a_run_refuses_to_resume_over_changed_code_and_over_code_that_it_cannot_see(tmp_path):
    def run(folder, settings):
        class Rule:
            def advise(self, situation):
                return spatialsim.Advice([settings.catch])

        own = SMALL | {"procedures.mine.rule.method": Rule}
        return spatialsim.run(REGIONAL, tmp_path / folder, settings=own, workers=1, quiet=True)

    run("plain", Settings(10))
    run("plain", Settings(10))
    with pytest.raises(spatialsim.InputError, match="a different input file or plug-in"):
        run("plain", Settings(20))
    opaque = types.SimpleNamespace(catch=10, handle=threading.Lock())
    run("opaque", opaque)
    with pytest.raises(spatialsim.InputError, match=r"may have changed.*another --out"):
        run("opaque", opaque)


def tune(out):
    asked = {"procedure": "mine", "key": "rule.catch_t", "between": (1, 2)}
    own = SMALL | {"procedures.mine.rule": {"method": "constant-catch", "catch_t": 1}}
    return spatialsim.tune(REGIONAL, out, settings=own, workers=1, quiet=True, **asked)


@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges there")
@pytest.mark.parametrize("name", ["trials", "check"])
def test_tuning_does_not_write_through_a_link(tmp_path, name):
    for folder in ("out", "outside"):
        (tmp_path / folder).mkdir()
    (tmp_path / "out" / name).symlink_to(tmp_path / "outside")
    with pytest.raises(spatialsim.InputError, match="is a link out of the folder"):
        tune(tmp_path / "out")
    assert not list((tmp_path / "outside").iterdir())


def test_tuning_a_folder_of_another_release_names_the_version(tmp_path):
    marker = {"format_version": 1, "identity": {"scenario or seed": "0"}}
    (tmp_path / "tuning.json").write_text(json.dumps(marker))
    with pytest.raises(spatialsim.InputError, match="a different version of spatialsim"):
        tune(tmp_path)


@pytest.mark.slow
def test_workers_run_nothing_from_the_working_folder(tmp_path):
    for module in ("threading", "pickle", "loky"):
        (tmp_path / f"{module}.py").write_text("open('MARK', 'w').close()\nraise SystemExit\n")
    # As the installed command starts, without the working folder on its own path.
    started = [sys.executable, "-P", "-m", "spatialsim", "run", REGIONAL, "--out", "results"]
    done = subprocess.run([*started, "--workers", "2"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and not (tmp_path / "MARK").exists()
