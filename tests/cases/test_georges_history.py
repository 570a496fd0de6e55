"""The README's commands, on a repository rebuilt from NOAA's published files."""

import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from spatialsim.errors import InputError
from spatialsim_cases.georges_history.convert import SIZES, convert
from worlds import ROOT, need

README = ROOT / "casestudies/spatialsim_cases/georges_history/README.md"


def as_noaa_has_it(segments):
    """A row for each size that was seen, or else one with none; and a segment of another bank."""
    facts = [name for name in segments if not name.startswith("n_")]
    rows = segments.melt(facts, var_name="sizegrp", value_name="surv_n")
    rows["sizegrp"] = rows["sizegrp"].str[2:].astype(int) / 10
    rows = rows[(rows["surv_n"] > 0) | (rows["sizegrp"] == 4)].assign(area="GBK")
    return pd.concat([rows, rows.head(9).assign(area="MAB", station=1)])


def rebuilt_repository(known, folder):
    """As in NOAA's, the tables are deleted before the ground is added. Tags stand for commits."""

    def commit(tag):
        for words in ("add -A", "-c user.name=test -c user.email=test commit -m .", f"tag {tag}"):
            subprocess.run(["git", *words.split()], cwd=folder, check=True, capture_output=True)

    subprocess.run(["git", "init", folder], check=True, capture_output=True)
    zipfile.ZipFile(known / "published_021783c.zip").extractall(folder)
    commit("021783c")
    shutil.rmtree(folder / "Data")
    for place, pattern in (("Shapefiles/GB_Region", "GB_Est*"), ("Grids", "GBRegionGrid.csv")):
        (folder / place).mkdir(parents=True)
        for path in known.glob(pattern):
            shutil.copyfile(path, folder / place / path.name)
    (folder / "OriginalData").mkdir()
    for years, theirs in (("2014_2017", "2014-2020"), ("2018_2023", "2018-2023")):
        rows = as_noaa_has_it(pd.read_csv(known / f"habcam_{years}.csv"))
        rows.to_csv(folder / f"OriginalData/Habcam_BySegment_2000_{theirs}.zip", index=False)
    commit("07a0ab1")


@pytest.mark.slow
def test_the_readmes_commands_give_what_the_case_reads(shared, tmp_path, call):
    need(shutil.which("git"), "git")
    known, out = shared / "data/georges_bank", tmp_path / "data"
    rebuilt_repository(known, tmp_path / "origin/READ-PDP-GeoSAMS")
    commands = re.search(r"```text.*?\n(.*?)```", README.read_text("utf-8"), re.S)[1]
    commands = commands.replace("https://github.com/NEFSC", "origin")
    for program, *arguments in map(shlex.split, commands.splitlines()[:-1]):
        program = sys.executable if program == "python" else program
        subprocess.run([program, *arguments], cwd=tmp_path, check=True, capture_output=True)

    columns = ["year", "lat", "lon", *SIZES]
    ours, theirs = (pd.read_csv(folder / "dredge_1979_2017.csv") for folder in (out, known))
    assert np.allclose(ours[columns], theirs[columns], rtol=1e-3, atol=0.06)  # theirs are rounded
    ours, theirs = (pd.read_csv(folder / "landings_1975_2019.csv") for folder in (out, known))
    pd.testing.assert_frame_equal(ours, theirs, atol=0.06)
    ours = pd.read_csv(out / "habcam_2014_2020.csv").query("year < 2018")
    theirs = pd.read_csv(known / "habcam_2014_2017.csv").sort_values(["year", "station"])
    assert np.array_equal(ours[[*SIZES, "area_m2"]], theirs[[*SIZES, "SQM"]])
    assert np.array_equal(ours["count"], theirs.filter(regex="^n_").sum(axis=1))
    status, output, error = call("check", "georges-history", "--data", out)
    assert status == 0 and "will first fit its history" in output, error
    assert re.search(r"of which \d minutes for fitting", output)

    (tmp_path / "READ-PDP-GeoSAMS/Data/bin5mm2001GB.csv").unlink()
    with pytest.raises(InputError, match="total for tows"):
        convert(tmp_path / "READ-PDP-GeoSAMS", tmp_path / "short")
