"""The built wheel on Windows Python, against this installation. `.ci/windows` sets Wine up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import spatialsim
from worlds import REGIONAL, ROOT, SEABED, need

pytestmark = pytest.mark.windows
WINE = "/usr/lib/wine/wine64"
KINDS = ROOT / "tests/data/kinds"
QUICK = "[diagnostics]\nretrospective_peels = 0\njitter = 0\nself_tests = 0\n"


@pytest.fixture(scope="module")
def python():
    need(os.environ.get("SPATIALSIM_WINE_PYTHON"), "Wine, through .ci/windows")
    return os.environ["SPATIALSIM_WINE_PYTHON"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Mes données 2").mkdir()
    return tmp_path / "Mes données 2"


def on_windows(value):
    return "Z:" + str(value).replace("/", "\\") if isinstance(value, Path) else str(value)


def started(python, *arguments):
    return subprocess.Popen(
        [WINE, python, *map(on_windows, arguments)],
        env={key: value for key, value in os.environ.items() if not key.startswith("PYTHON")},
        cwd=Path(python).parent,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="cp1252",
        errors="replace",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def command(python, *arguments, status=0):
    process = started(python, "-m", "spatialsim", *arguments)
    said = process.communicate(timeout=400)[0]
    assert process.returncode == status, said
    return said


def assert_alike(theirs, ours, rtol=1e-9):
    pd.testing.assert_frame_equal(pd.read_csv(theirs), pd.read_csv(ours), rtol=rtol, atol=1e-6)


def test_two_workers_and_a_resume_give_linuxs_numbers(python, folder):
    run = "run", SEABED, "--workers", 2, "--out", folder / "résultats"
    command(python, *run, "--replicates", 2)
    assert "2 of 4 replicates to run, on 2 workers" in command(python, *run, "--replicates", 4)
    spatialsim.run(SEABED, folder / "linux", replicates=4, workers=1, quiet=True)
    assert_alike(folder / "résultats/timeseries.csv", folder / "linux/timeseries.csv")


def test_a_fit_gives_linuxs_likelihood(python, folder):
    from spatialsim.data.assessments.tidy_writing import write_tidy

    model = spatialsim.start(REGIONAL)
    for _ in range(spatialsim.load(REGIONAL).scenario.years.history):
        model.advance()
    (folder / "données").mkdir()
    write_tidy(model.observations(model.truth()["stock"][0]), folder / "données")
    (folder / "modèle.toml").write_text(QUICK)
    command(
        python, "fit", folder / "données", "--model", folder / "modèle.toml", "--out", folder / "a"
    )
    theirs = json.loads((folder / "a/fit.json").read_bytes())
    ours = spatialsim.fit(folder / "données", folder / "modèle.toml")
    assert theirs["converged"] and theirs["nll"] == pytest.approx(ours.nll, abs=1e-5)
    assert theirs["ssb"] == pytest.approx(ours.ssb.tolist(), rel=1e-4)


def test_a_history_gives_linuxs_biomass(python, folder):
    given = Path(shutil.copytree(KINDS / "history", folder / "relevés"))
    files = {"scenario": given / "totals_by_stratum.toml", "landings": given / "landings.csv"}
    options = [word for name, path in files.items() for word in (f"--{name}", path)]
    command(python, "condition", given / "tows.csv", *options, "--out", folder / "ajusté")
    ours = spatialsim.condition(given / "tows.csv", folder / "linux", **files, quiet=True)
    theirs = pd.read_csv(folder / "ajusté/history.csv")
    assert theirs["biomass_t"].tolist() == pytest.approx(
        ours.tables["history"]["biomass_t"], rel=0.01
    )


def test_netcdf_is_read_and_a_file_that_is_open_elsewhere_is_named(python, folder):
    given = Path(shutil.copytree(KINDS / "climate", folder / "océan"))
    key = "seabed.covariates.temp.file"
    run = "run", given / "bed.toml", "--set", f"{key}=stamped_at_end.nc", "--out", folder / "a"
    command(python, *run)
    spatialsim.run(
        given / "bed.toml", folder / "b", settings={key: "stamped_at_end.nc"}, quiet=True
    )
    assert_alike(folder / "a/timeseries.csv", folder / "b/timeseries.csv")

    holding = "import sys, time; f = open(sys.argv[1]); print(flush=True); time.sleep(600)"
    spreadsheet = started(python, "-c", holding, folder / "a/timeseries.csv")
    try:
        spreadsheet.stdout.readline()
        assert "timeseries.csv: cannot be replaced, and may be open" in command(
            python, *run, status=1
        )
    finally:
        spreadsheet.kill()


RULE = """\
import json, pathlib, sys, time
given, wanted = map(pathlib.Path, sys.argv[1:])
request = json.loads((given / "request.json").read_text("utf-8"))
if request["replicate"] > 2 and not pathlib.Path(request["options"]["go"]).exists():
    time.sleep(600)
rows = [f"{year},{0.9 * request['last_catch']}" for year in request["advice_years"]]
(wanted / "advice.csv").write_text("\\n".join(["year,catch", *rows]))
"""


def test_an_interrupt_ends_workers_and_their_programs_and_the_run_resumes(python, folder):
    (folder / "règle.py").write_text(RULE)
    (folder / "s.toml").write_text(REGIONAL.read_text("utf-8"), "utf-8")

    def rule(program, go):
        return {"method": "external", "command": [program, "règle.py"], "options": {"go": go}}

    theirs = rule(on_windows(Path(python)), on_windows(folder / "go"))
    run = ["run", folder / "s.toml", "--out", folder / "a", "--workers", 2, "--replicates", 4]
    run += ["--set", "only.procedures=mine", "--set", "metrics.baseline=unset"]
    run += ["--set", "procedures.mine.rule.method=external"]
    run += ["--set", f"procedures.mine.rule.command={json.dumps(theirs['command'])}"]
    run += ["--set", f"procedures.mine.rule.options.go='{theirs['options']['go']}'"]

    def pythons():
        prefix = os.environ["WINEPREFIX"]
        found = psutil.process_iter(["name", "environ", "status"])
        ours = [each for each in found if (each.info["environ"] or {}).get("WINEPREFIX") == prefix]
        return [each for each in ours if each.info["name"] == "python.exe"]

    process = started(python, "-m", "spatialsim", *run)
    while len(list((folder / "a").glob("replicates/1/*.zip"))) < 2:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.2)
    time.sleep(3)
    running = pythons()
    assert len(running) >= 5  # the driver, two workers and their programs
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=120)[0]
    assert "will carry on" in said and "Traceback" not in said
    psutil.wait_procs(running, 20)
    assert not pythons()

    (folder / "go").touch()
    assert "2 of 4 replicates to run" in command(python, *run)
    settings = {
        "procedures.mine.rule": rule(sys.executable, str(folder / "go")),
        "only.procedures": "mine",
        "metrics.baseline": "unset",
    }
    spatialsim.run(folder / "s.toml", folder / "b", replicates=4, settings=settings, quiet=True)
    assert_alike(folder / "a/timeseries.csv", folder / "b/timeseries.csv")
    assert pd.read_csv(folder / "a/fits.csv").empty
