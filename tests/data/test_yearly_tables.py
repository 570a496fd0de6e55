"""Landings, indices and samples of sizes, as agencies keep them. Every value is invented."""

from pathlib import Path

import numpy as np
import pytest

from spatialsim import InputError
from spatialsim.data.surveys.indices import read_index
from spatialsim.data.surveys.landings import read_landings
from spatialsim.data.surveys.sizes import read_sizes
from spatialsim.data.tables.columns import TONNES_IN
from spatialsim.scenario.seabed.tables import CatchTable, IndexKeys, TableKeys

pytestmark = pytest.mark.unit

KINDS = Path(__file__).parent / "kinds" / "history"
YEARS = np.array([2011, 2012])
REGIONS = ["West", "East"]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"))
        return tmp_path / "t.csv"

    return save


BY_GEAR = (
    "year,region,gear,catch_t|2011,West,net,0.5|2011,West,pot,0.5|2012,West,net,2|"
    "2011,East,pot,3|2012,East,net,4"
)
IN_T = {"units": {"catch": "t"}}
LANDINGS = {
    "in kg": (
        "Yr,Zone,Landings (kg)|2011,west,1000|2012,west,2000|2011,EAST,3000|2012,EAST,4e3",
        {},
    ),
    "a row of units": (
        "year,region,catch|,,kt|2011,West,.001|2012,West,.002|2011,East,.003|2012,East,.004",
        {},
    ),
    "a column of units": (
        "year,region,catch,unit|2011,West,1,t|2012,West,2000,kg|2011,East,3,t|2012,East,4,t",
        {},
    ),
    "by gear": (BY_GEAR, {"columns": {"category": "gear"}}),
    "by a gear that is ignored": (BY_GEAR, {"ignore": ["gear"]}),
    "by two gears of three": (BY_GEAR + "|2011,West,rake,9", {"keep": {"gear": ["net", "pot"]}}),
    "gears as columns": (
        "year,region,net,pot|2011,West,1,0|2012,West,1,1|2011,East,1,2|2012,East,0,4",
        IN_T | {"columns": {"catch": "net,pot"}},
    ),
    "years as columns": ("area,2010,2011,2012|West,9,1,2|East,9,3,4", IN_T),
    "regions as columns": ("year,West,East|2011,1,3|2012,2,4", IN_T),
    "seasons": (
        "season,West,East|2010/11,1,3|2011/12,2,4",
        {"units": {"catch": "t", "year": "season-end"}},
    ),
}


@pytest.mark.parametrize("name", LANDINGS)
def test_each_form_gives_the_same_landings_and_no_warning(saved, name):
    text, keys = LANDINGS[name]
    found = read_landings(saved(text), REGIONS, YEARS, TableKeys(**keys))
    np.testing.assert_allclose(found.tonnes, [[1, 2], [3, 4]])
    assert not found.reading.warnings and "whole ground is 5 t a year" in found.reading.words


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (BY_GEAR, {}, "column gear .* tells apart.*--keep landings:gear=.*category=gear"),
        (BY_GEAR + "|2011,West,Total,1|2013,West,net,1", {"ignore": ["gear"]}, "sums up"),
        (BY_GEAR + "|2011,West,all,1", {"ignore": ["gear"]}, "sums up"),
        (BY_GEAR + "|2011,West,net,0.5", {"ignore": ["gear"]}, "row 7.*repeats"),
        ("year,catch|2011,1|2012,2", {}, "--unit landings:catch=.*one of t, kg"),
        ("year,area,catch_t|2011,West,1|2012,West,2", {}, 'no row for 2011 in "East"'),
        ("year,live,meat|2011,8,1|2012,9,2", {}, "are live, meat; name one"),
    ],
)
def test_landings_that_could_be_misread_are_refused(saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        read_landings(saved(text), REGIONS, YEARS, TableKeys(**keys))


def test_a_season_counts_in_its_first_year_with_a_warning(saved):
    found = read_landings(saved("season,catch_t|2011/12,1|2012/13,2"), REGIONS, YEARS)
    assert found.tonnes.tolist() == [[1, 2]] and "season-start" in found.reading.warnings[0]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,biomass_t,se|2011,10,2|2012,20,4", {}),
        ("year,biomass_kg,cv_percent|2011,10000,20|2012,20000,20", {}),
        ("year,value,unit,cv|2011,10000,kg,0.2|2012,20,t,0.2", {}),
        ("2011,2012|10,20", {"cv": 0.2, "units": {"value": "t"}}),
        (
            "year,n,mean_t,sd|2011,30,10,2|2012,31,20,4",
            {"columns": {"value": "mean_t", "standard_error": "sd"}, "ignore": ["n"]},
        ),
    ],
)
def test_each_form_gives_the_same_index(saved, text, keys):
    found = read_index(
        saved(text), REGIONS, YEARS, IndexKeys(**keys), units=TONNES_IN, is_absolute=True
    )
    np.testing.assert_allclose([found.value[0], found.cv[0]], [[10, 20], [0.2, 0.2]])
    assert not found.reading.warnings


def test_an_index_needs_its_unit_only_if_its_level_matters(saved):
    path = saved("year,value,cv|2011,10,0.2")
    assert not read_index(path, [], YEARS, units=TONNES_IN).reading.warnings
    assert read_index(path, [], YEARS, units=TONNES_IN, is_absolute=True).reading.warnings


def test_a_zero_in_an_index_is_small_and_uncertain(saved):
    found = read_index(saved("year,value,se|2011,0,0|2012,6,3"), [], YEARS)
    assert found.value.tolist() == [[3, 6]] and found.cv.tolist() == [[1, 0.5]]
    assert "1 values are zero" in found.reading.warnings[0]


def test_a_column_of_the_regions_names_is_the_region():
    found = read_index(KINDS / "totals_by_stratum.csv", REGIONS, YEARS)
    assert found.areas == ["East", "West"]
    np.testing.assert_equal(found.value, [[np.nan, 600], [200, np.nan]])


def test_sizes_take_the_year_that_is_named():
    keys = CatchTable(columns={"year": "season"})
    assert read_sizes(KINDS / "sizes_year_key.csv", [], YEARS, keys).counts[0, 0].sum() == 150


def test_abalones_sizes_are_the_same_with_the_years_as_columns(shared):
    years = np.arange(1990, 2021)
    by_row, by_column = (
        read_sizes(shared / "data/abalone" / name, [], years, CatchTable())
        for name in ("landing_sizes.csv", "sizes_by_year.csv")
    )
    assert by_row.counts.any() and by_row.edges.tolist() == by_column.edges.tolist()
    np.testing.assert_equal(by_row.counts, by_column.counts)
