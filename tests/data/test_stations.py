"""Ordinary survey tables. Each holds 0.1 animals per m², and must give that or say why not."""

import numpy as np
import pandas as pd
import pytest

from fixtures.survey_tables import COLUMNS, SIZES, TOWS, long, renamed, wide
from spatialsim import InputError
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.stations import read_stations

pytestmark = pytest.mark.unit


def changed(table, row, **values):
    table = table.astype(object)
    table.loc[row, list(values)] = list(values.values())
    return table


def two_species():
    return pd.concat([long().assign(species="Scallop"), long().assign(species="clam", count=7)])


IN_KM2 = renamed(wide(), area_m2="area_swept").assign(area_swept=0.0004)
IN_CM = renamed(long(), length_mm="length").assign(length=long()["length_mm"] / 10)
ZONED = wide().assign(Area=3)
RIGHT = {
    "wide": (wide(), {}),
    "long": (long(), {}),
    "row ids": (renamed(long(), tow="TOW_NO").assign(ID=range(4 * TOWS)), {}),
    "only row ids": (long().drop(columns="tow").assign(ID=range(4 * TOWS)), {}),
    "R's row numbers": (wide().assign(**{"X.1": range(1, TOWS + 1), "X": range(TOWS)}), {}),
    "R's names": (renamed(wide(), **{f"n_{mm:03}": f"X{mm}" for mm in SIZES}), {}),
    "ranges": (renamed(wide(), **{f"n_{mm:03}": f"{mm}-{mm + 19} mm" for mm in SIZES}), {}),
    "a species": (two_species(), {"species": "scallop"}),
    "a zone called area": (renamed(ZONED, area_m2="tow_m2"), {}),
    "one tow area": (ZONED.drop(columns="area_m2"), {"tow_area_m2": 400}),
    "km2 by key": (IN_KM2, {"units": {"area": "km2"}}),
    "km2 by name": (renamed(IN_KM2, area_swept="Swept area (km²)"), {}),
    "cm by key": (IN_CM, {"units": {"length": "cm"}}),
    "cm by name": (renamed(IN_CM, length="ShellHeight_cm"), {}),
    "mapped": (
        renamed(long(), x_m="E", y_m="N", count="nb", area_m2="surface"),
        {
            "columns": {"x": "E", "y": "N", "count": "nb", "area": "surface"},
            "units": {"position": "m"},
        },
    ),
    "a total column": (wide().assign(total=40), {}),
    "a subsample": (wide().assign(total=400, area_m2=4000), {"columns": {"count": "total"}}),
    "a date": (renamed(wide(), year="date").assign(date="03/07/2020"), {}),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_form_gives_the_same_stations(read, name):
    stations = read(RIGHT[name][0], **RIGHT[name][1])
    assert len(stations) == TOWS and set(stations.year) == {2020}
    np.testing.assert_allclose(stations.total / stations.area, 0.1)
    assert stations.edges.tolist() == [*SIZES, 140]
    assert stations.counts.mean(axis=0).tolist() == [25, 10, 5, 0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (two_species(), r"2 species \(Scallop, clam\); say which with --species"),
        (IN_KM2, r"area_swept is typically 0.0004.*--unit area=.*one of m2, km2"),
        (IN_CM, "longest is 12.*--unit length="),
        (ZONED.drop(columns="area_m2"), "Area may name zones.*--tow-area"),
        (wide().drop(columns="area_m2"), "no column of the area swept.*--tow-area"),
        (wide().assign(tow_m2=900), "area_m2 and tow_m2 could each be area.*--column area="),
        (wide().assign(l_060=1, l_080=1), "could each be the sizes"),
        (wide().assign(count=400), "not the sum of the sizes"),
        (wide().drop(columns=COLUMNS).assign(weight=3), "--unit weight=.*one of kg"),
        (pd.concat([long()] * 2).drop(columns="tow"), "may be other tows"),
        (
            changed(wide(), TOWS - 1, year="Total"),
            'row 25, column year: "Total" sums up other rows',
        ),
        (changed(wide(), TOWS - 1, tow="TOTAL:", x_m=""), "sums up other rows; delete"),
        (changed(long(), 3, tow=""), "row 5, column tow: .* names no tow"),
        (changed(long(), 3, x_m="NA"), "row 5: lacks its position or area"),
        (changed(wide(), 3, n_060=-4), "row 5, column n_060: .* is negative"),
    ],
)
def test_doubt_stops_the_reading_and_names_what_settles_it(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize("code", [-9999, -999, -99, 9999, -999.9])
def test_codes_are_missing_values(read, code):
    table = changed(changed(wide(), 0, depth=code), 1, area_m2=code)
    stations = read(changed(changed(table, 2, n_080=code), 3, x_m=-9999))
    assert len(stations) == TOWS - 3 and (stations.total == 40).all()
    assert np.isnan(stations.depth).sum() == 1 and np.nanmax(stations.depth) == 60
    notes = " ".join(stations.notes)
    assert all(f"missing {lack}" in notes for lack in ("position", "area", "catch"))
    assert "1 depths are missing" in notes


def test_points_between_thousands_are_not_taken_for_decimals(tmp_path):
    table = wide().assign(area_m2="4.516")
    table.to_csv(tmp_path / "s.csv", sep=";", index=False)
    with pytest.raises(InputError, match=r'"4\.516" is ambiguous'):
        read_stations(tmp_path / "s.csv", Plane("local", "local"))


def test_a_tow_with_only_other_species_is_an_empty_one(read):
    table = two_species().query("species == 'clam' or tow > 12")
    assert read(table, species="scallop").total.tolist().count(0) == 12


def test_the_reading_names_every_column(read):
    assert read(wide().assign(boat="Albatross")).reading.words == (
        "s.csv: took x_m as easting (m); y_m as northing (m); year as the year; area_m2 as the "
        "area swept (m2); depth as depth (m, assumed); n_060 to n_120 as counts by size, named "
        "for their lower edges (mm, assumed); tow as the station. Left boat. For example, tow 1 in "
        "row 2: 40 animals in 400 m², so 0.1 per m², of mean length 80 mm. The plain mean of the "
        "24 tows is 0.1 per m²."
    )
