"""Programs as assessments and rules."""

import shutil
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import spatialsim
from spatialsim.data.assessments.tidy import read_tidy
from spatialsim.data.assessments.tidy_writing import write_tidy
from worlds import REGIONAL, ROOT, SEABED, loop, need, simulate, whole

FIT = """
import csv, json, pathlib, subprocess, sys, time
given, wanted = map(pathlib.Path, sys.argv[-2:])
request = json.loads((given / "request.json").read_text())
last, options = request["years"][-1], request["options"]
assert request["advice_years"] == [last + 1]
if last == options.get("fails_in"):
    if options["by"] == "hanging":
        sleeper = [sys.executable, "-c", "import time; time.sleep(99)"]
        child = subprocess.Popen(sleeper, start_new_session=True)
        print("child", child.pid, flush=True)
        time.sleep(99)
    print("the Hessian is singular", file=sys.stderr)
    if options["by"] == "a stale year":
        (wanted / "estimate.csv").write_text(f"year,ssb\\n{last - 1},5\\n")
    sys.exit(3 if options["by"] == "status" else 0)
scale = float(pathlib.Path("data/scale.txt").read_text())
rows = [f"{year},{scale * year},7" for year in reversed(request["years"])]
(wanted / "estimate.csv").write_text("\\n".join(["year,ssb,mine", *rows]))
"""
RULE = """
import csv, json, pathlib, sys
given, wanted = map(pathlib.Path, sys.argv[-2:])
last = next(csv.DictReader((given / "estimate.csv").open()))
(year,) = json.loads((given / "request.json").read_text())["advice_years"]
catch = float(last["ssb"]) + float(last["mine"])
(wanted / "advice.csv").write_text(f"year,catch\\n{year},{catch}")
"""


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "data").mkdir()
    files = {"fit.py": FIT, "my rule.py": RULE, "data/scale.txt": "10"}
    for name, text in (files | {"scenario.toml": REGIONAL.read_text()}).items():
        (tmp_path / name).write_text(text)
    external = {"method": "external", "command": [sys.executable, "fit.py"], "files": ["data"]}
    rule = {"method": "external", "command": [sys.executable, "my rule.py"]}
    return {
        "procedures.own": {"assessment": external, "rule": rule},
        "only.procedures": ["own"],
        "years": {"history": 10, "feedback": 3},
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("by", "words"),
    [
        ("status", "status 3: the Hessian is singular"),
        ("silence", "wrote no estimate.csv"),
        ("a stale year", "no ssb for 11"),
        ("hanging", "was stopped"),
    ],
)
def test_a_failure_costs_one_assessment_and_its_output_is_kept(settings, tmp_path, by, words):
    failing = {"options": {"fails_in": 11, "by": by}, "timeout_seconds": 3}
    tables = loop(tmp_path, settings | {"procedures.own.assessment": failing})
    fits = tables["fits"]
    assert fits["converged"].tolist() == [True, False, True] and words in fits["reason"][1]
    assert whole(tables["timeseries"])["catch"][-3:].tolist() == pytest.approx([107, 107, 127])
    if by == "hanging":
        child = int(fits["output"][1].split()[1])
        time.sleep(0.2)
        assert not psutil.pid_exists(child) or psutil.Process(child).status() == "zombie"


def test_check_runs_nothing_and_names_what_is_missing(settings, tmp_path):
    from spatialsim.api.running import check

    (tmp_path / "fit.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert "valid" in check(spatialsim.load(tmp_path, settings))[0]
    assert not (tmp_path / "ran").exists()
    for change, words in (
        ({"rule.command": ["no-such-program"]}, "not on this machine's PATH"),
        ({"rule.command": ["Rscript", "absent.R"]}, r'rule.command: "absent.R" is not beside'),
        ({"rule": {"method": "constant-f", "command": "unset"}}, "needs reference points"),
    ):
        changed = settings | {f"procedures.own.{key}": value for key, value in change.items()}
        with pytest.raises(spatialsim.InputError, match=words):
            spatialsim.run(tmp_path, tmp_path / "out", settings=changed, quiet=True)


@pytest.mark.parametrize("scenario", [REGIONAL, SEABED])
def test_the_input_is_what_fit_reads(scenario, tmp_path):
    model = simulate(scenario)
    data = model.observations(model.design.stocks[0])
    write_tidy(data, tmp_path)
    read = read_tidy(tmp_path)
    given, found = (
        [
            series
            for group in (version.fleets, version.surveys)
            for series in sorted(group, key=lambda s: s.name)
        ]
        for version in (data, read)
    )
    for series, reread in zip(given, found, strict=True):
        assert (reread.region, reread.units, reread.timing) == (
            series.region,
            series.units,
            series.timing,
        )
        assert np.allclose(reread.total, series.total) and np.allclose(reread.weight, series.weight)
        assert np.allclose(reread.ages.proportions, series.ages.proportions)
        assert series.sizes is None or np.allclose(
            reread.sizes.proportions, series.sizes.proportions
        )
    order = [read.regions.index(region) for region in data.regions]
    assert np.allclose(read.spawning_weight[:, order], data.spawning_weight)


def test_the_r_example_manages_a_stock_and_reads_its_results(tmp_path):
    need(shutil.which("Rscript"), "R")
    results = spatialsim.run(ROOT / "examples/r", tmp_path, workers=1, quiet=True)
    assert results.fits["converged"].all() and (results.fits["reason"] == "").all()
    last = whole(results.timeseries).query("year == 26")
    assert last["catch"].to_numpy() == pytest.approx(results.fits.query("year == 23")["advice"])
    assert (last["f"] > 0.05).all() and (last["f"] < 0.6).all()
    command = ["Rscript", ROOT / "examples/r/read_results.R", tmp_path]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(printed.split()[-1]) == pytest.approx(last["catch"].median(), rel=1e-5)
