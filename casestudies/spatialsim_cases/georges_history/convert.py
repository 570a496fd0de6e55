"""python -m spatialsim_cases.georges_history.convert GEOSAMS OUT

Turns a copy of NOAA's GeoSAMS repository into the files that this case reads. Most of NOAA's tables
have no headers, so columns are known by their values, and the results are held to known totals.
"""

import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from spatialsim.errors import InputError

TOW_AREA_M2 = 4516
EFFICIENCY = 0.4  # by which NOAA divided the catches
SIZES = [f"n_{lower:03}" for lower in range(30, 185, 5)]
YEARS = range(1979, 2018)
RANGES = {"lat": (39, 43), "lon": (-72, -65)}
LANDINGS_1975_T = {"closed": 719.6, "open": 1044.1}
TOTALS = {"tows": 8955, "scallops": 3_889_446, "closed": 129_566.7, "open": 162_057.1}
TOTALS |= {"camera segments": 10_809, "scallops seen": 268_376}
CAMERA = {
    "OriginalData/Habcam_BySegment_2000_2014-2020.zip": range(2014, 2018),
    "OriginalData/Habcam_BySegment_2000_2018-2023.zip": range(2018, 2021),
}
CAMERA_SIZES_MM = range(5, 200, 5)  # a size of zero seems to stand for those not measured
SEGMENT = ["year", "station", "lat", "lon", "SQM"]
# No one commit has both the tables and the ground.
TABLES_COMMIT = "021783c"
GROUND_COMMIT = "07a0ab1"
SURVEYS = "Data/bin5mm*GB.csv"
LANDINGS = "Data/Landings_75-19nh.csv"
GROUND = "Shapefiles/GB_Region/GB_Est_Areas_2024_UTM19_Habcam_GeoSAMS.*", "Grids/GBRegionGrid.csv"
HOW = (
    f"in a clone of GeoSAMS, run git checkout {GROUND_COMMIT}, and then git checkout "
    f"{TABLES_COMMIT} -- Data"
)


def _found(folder: Path, pattern: str) -> list[Path]:
    """Where GeoSAMS keeps them; or else anywhere in the folder."""
    paths = list(folder.glob(pattern)) or folder.rglob(pattern.rpartition("/")[2])
    by_name = {path.name: path for path in sorted(paths, reverse=True)}
    if not by_name:
        raise InputError(f"{folder}: has no {pattern}; {HOW}")
    return [by_name[name] for name in sorted(by_name)]


def _numbers(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, header=None)
    except ValueError as error:
        raise InputError(f"{path}: is not a table ({error}); fetch it again") from None
    return table.apply(pd.to_numeric, errors="coerce").dropna(how="all")


def _column(path: Path, table: pd.DataFrame, matches: pd.Series, what: str) -> pd.Series:
    if not matches.any():
        raise InputError(f"{path}: no column looks like {what}; {HOW}")
    return table[matches.idxmax()]


def tows(path: Path, year: int) -> pd.DataFrame:
    """A year's file ends with the scallops per m² of each size."""
    table = _numbers(path)
    first = table.iloc[:, : -len(SIZES)]
    densities = table.iloc[:, -len(SIZES) :]
    place = {
        name: _column(path, first, (first.min() >= low) & (first.max() <= high), name)
        for name, (low, high) in RANGES.items()
    }
    counts = (densities * TOW_AREA_M2 * EFFICIENCY).round(2).set_axis(SIZES, axis=1)
    return pd.DataFrame({"year": year, **place, "area_m2": TOW_AREA_M2}).join(counts)


def segments(path: Path, years: range) -> pd.DataFrame:
    """HabCam's on Georges Bank. NOAA's table has a row for each segment and size, in cm."""
    try:
        with zipfile.ZipFile(path) as archive:
            name = max(archive.infolist(), key=lambda member: member.file_size).filename
            with archive.open(name) as stream:
                rows = pd.read_csv(stream, usecols=[*SEGMENT, "area", "sizegrp", "surv_n"])
    except (ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is not HabCam's table ({error}); {HOW}") from None
    rows = rows[(rows["area"] == "GBK") & rows["year"].isin(years)]
    rows = rows.assign(lower_mm=(10 * rows["sizegrp"].fillna(0)).round().astype(int))
    counts = rows.pivot_table("surv_n", SEGMENT, "lower_mm", "sum", fill_value=0)
    by_size = counts.reindex(columns=CAMERA_SIZES_MM, fill_value=0)
    by_size.columns = pd.Index([f"n_{lower:03}" for lower in CAMERA_SIZES_MM])
    by_size.insert(0, "count", counts.sum(axis=1))
    return by_size.reset_index().rename(columns={"SQM": "area_m2"})


def landings(path: Path) -> pd.DataFrame:
    table = _numbers(path)
    year = _column(path, table, table.iloc[0] == 1975, "the year").astype(int)
    parts = [
        pd.DataFrame({"year": year, "region": region}).assign(
            catch_t=_column(path, table, (table.iloc[0] - first).abs() < 0.06, f"the {region} part")
        )
        for region, first in LANDINGS_1975_T.items()
    ]
    return pd.concat(parts).sort_values("year", kind="stable")


def convert(source: Path, out: Path) -> None:
    surveys = {
        int(match[1]): path
        for path in _found(source, SURVEYS)
        if (match := re.fullmatch(r"bin5mm(\d{4})GB", path.stem)) and path.stat().st_size
    }
    stations = pd.concat(tows(path, year) for year, path in surveys.items() if year in YEARS)
    landed = landings(_found(source, LANDINGS)[0])
    seen = pd.concat(segments(_found(source, name)[0], years) for name, years in CAMERA.items())
    totals = {"tows": len(stations), "scallops": stations[SIZES].to_numpy().sum()}
    totals |= dict(landed.groupby("region")["catch_t"].sum())
    totals |= {"camera segments": len(seen), "scallops seen": seen["count"].sum()}
    for name, known in TOTALS.items():
        if not np.isclose(totals[name], known, rtol=1e-3):
            raise InputError(
                f"{source}: the total for {name} is {totals[name]:,.0f}, and should be "
                f"{known:,.0f}; {HOW}"
            )
    ground = [path for pattern in GROUND for path in _found(source, pattern)]
    out.mkdir(parents=True, exist_ok=True)
    stations.to_csv(out / "dredge_1979_2017.csv", index=False)
    seen.to_csv(out / "habcam_2014_2020.csv", index=False)
    landed.to_csv(out / "landings_1975_2019.csv", index=False)
    for path in ground:
        if path.resolve() != (out / path.name).resolve():
            shutil.copyfile(path, out / path.name)


if __name__ == "__main__":
    try:
        if len(sys.argv) != 3:
            raise InputError(__doc__.splitlines()[0])
        convert(Path(sys.argv[1]), Path(sys.argv[2]))
    except InputError as problem:
        print(problem, file=sys.stderr)
        sys.exit(2)
    print(f"Wrote {sys.argv[2]}; give it to spatialsim as --data.")
