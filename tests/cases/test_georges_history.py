"""The conversion of NOAA's files, on files rebuilt in their form from the converted ones."""

import shutil

import numpy as np
import pandas as pd
import pytest

from spatialsim.errors import InputError
from spatialsim_cases.georges_history.convert import SIZES, convert


def test_headerless_files_convert_to_what_the_case_reads(shared, tmp_path, call):
    known, raw = shared / "data/georges_bank", tmp_path / "GeoSAMS/Data"
    raw.mkdir(parents=True)
    for path in known.glob("GB*"):
        shutil.copy(path, raw.parent)
    tows = pd.read_csv(known / "dredge_1979_2017.csv")
    for year, own in tows.groupby("year"):
        place = own[["year", "depth", "lat", "lon"]]
        place.join(own[SIZES] / 4516 / 0.4).to_csv(
            raw / f"bin5mm{year}GB.csv", header=False, index=False
        )
    landings = pd.read_csv(known / "landings_1975_2019.csv")
    wide = landings.pivot(index="year", columns="region", values="catch_t")
    wide[["open", "closed"]].to_csv(raw / "Landings_75-19nh.csv", header=False)

    convert(raw.parent, tmp_path / "out")
    ours, columns = (
        pd.read_csv(tmp_path / "out/dredge_1979_2017.csv"),
        ["year", "lat", "lon", *SIZES],
    )
    assert np.allclose(ours[columns], tows[columns], atol=0.01)
    assert pd.read_csv(tmp_path / "out/landings_1975_2019.csv").equals(landings)
    status, output, error = call("check", "georges-history", "--data", tmp_path / "out")
    assert status == 0 and "will first fit its history" in output, error

    (raw / "bin5mm2001GB.csv").unlink()
    with pytest.raises(InputError, match="total for tows"):
        convert(raw.parent, tmp_path / "short")
