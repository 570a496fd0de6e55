"""A Dask cluster, on loopback, that goes wrong."""

from contextlib import contextmanager
from importlib.util import find_spec

import pytest

from worlds import REGIONAL, need

KILLER = """
import os
import numpy as np
from spatialsim import Advice

class Rule:
    def __init__(self, deadly):
        self.deadly = deadly

    def advise(self, situation):
        if self.deadly:
            os._exit(9)
        return Advice(np.full(len(situation.years), 100.0))
"""
FACTOR = """
[procedures.own]
rule = { method = "rule.py:Rule", deadly = false }
[factors.rule]
safe = {}
deadly.procedures.own.rule.deadly = true
"""


@contextmanager
def cluster(folder, **options):
    need(find_spec("distributed"), "Dask")
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=folder,
        silence_logs=50,
        scheduler_kwargs={"allowed_failures": 1},
        **options,
    ) as started:
        yield started.scheduler_address


@pytest.mark.slow
def test_a_replicate_that_kills_its_workers_is_named_and_the_rest_are_kept(tmp_path, call):
    (tmp_path / "rule.py").write_text(KILLER)
    (tmp_path / "scenario.toml").write_text(REGIONAL.read_text() + FACTOR)
    with cluster(tmp_path) as address:
        flags = "--out", tmp_path / "out", "--replicates", 1, "--scheduler", address
        status, _, error = call("run", tmp_path, *flags)
    assert status == 1 and "replicate 1 of deadly ended its worker" in error
    assert (tmp_path / "out/replicates/1/1.zip").exists() and "Traceback" not in error


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_worker_with_another_version_is_refused(tmp_path, call):
    preload = (
        "from importlib import metadata\nreal = metadata.version\n"
        "metadata.version = lambda name: '0.0.9' if name == 'spatialsim' else real(name)\n"
    )
    with cluster(tmp_path, preload=[preload]) as address:
        status, _, error = call("run", REGIONAL, "--out", tmp_path / "out", "--scheduler", address)
    assert status == 2 and "has spatialsim 0.0.9" in error and not (tmp_path / "out").exists()
