"""What users stored with a released version. Never change or regenerate the folders beside this."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import spatialsim
from worlds import loop

RELEASES = sorted(Path(__file__).parent.glob("format_*"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("name", ["seabed", "regional"])
def test_stored_scenarios_meshes_and_results_open_whole(release, name, tmp_path, call):
    folder = shutil.copytree(release / name, tmp_path / name)
    stored = {table: pd.read_csv(folder / f"{table}.csv") for table in ("timeseries", "fits")}
    status, _, error = call("run", release / f"{name}.toml", "--out", folder, "--replicates", 2)
    assert status == 2 and "different version of spatialsim" in error
    status, _, error = call("report", folder)
    assert status == 0 and "0.1.0 made these results" in error
    for table, before in stored.items():
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{table}.csv")[list(before)], before)
    assert name in repr(spatialsim.open_results(folder))
    again = loop(release / f"{name}.toml")["timeseries"]
    assert list(again)[: len(stored["timeseries"].columns)] == list(stored["timeseries"])
    assert again["ssb"][:3].tolist() == pytest.approx(
        stored["timeseries"]["ssb"][:3].tolist(), rel=1e-4
    )


def test_a_later_format_or_a_damaged_replicate_gets_a_clear_message(tmp_path, call):
    folder = shutil.copytree(RELEASES[0] / "regional", tmp_path / "run")
    (folder / "replicates/1/1.zip").write_bytes(b"half")
    assert "1.zip: is damaged" in call("report", folder)[2]
    (folder / "manifest.json").write_text('{"format_version": 99}')
    assert "upgrade spatialsim" in call("report", folder)[2]
