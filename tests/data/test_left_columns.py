"""A known survey in many layouts, with extra columns, gives the same answer or a message."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixtures.survey_tables import TOWS, long, renamed, wide
from spatialsim import InputError
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.sizes import read_sizes
from spatialsim.data.surveys.stations import read_stations
from spatialsim.scenario.seabed.tables import SurveyTable

pytestmark = pytest.mark.unit


def twice(table, **values):
    return pd.concat([table.assign(**{k: v[n] for k, v in values.items()}) for n in (0, 1)])


def half_in_cm(table, **names):
    is_odd = table["tow"] % 2 == 1
    lengths = table.pop("length_mm") / np.where(is_odd, 10, 1)
    return table.assign(length=lengths, **dict.fromkeys(names, np.where(is_odd, "cm", "mm")))


def subsampled(table, name, power=1):
    factor = np.array([1, 5, 1, 2.5])[table["tow"] % 4]
    return table.assign(count=table["count"] / factor, **{name: factor**power})


def counts_alone():
    return long().groupby(list(wide())[:6], as_index=False)["count"].sum()


WHOLE_FACTORS = long().assign(k=np.where(long()["tow"] % 2, 1, 5))
WHOLE_FACTORS["count"] //= WHOLE_FACTORS["k"]
MIXED = pd.concat([long().assign(aphia=140712), long().assign(aphia=123776, count=9)])
CODED_AREA = renamed(long(), area_m2="covered").assign(Area=526)
IN_TWO_YEARS = half_in_cm(long()).assign(year=lambda table: 2020 + table["tow"] % 2)
USED = {
    "dates": (twice(long(), when=("2020-05-12", "2020-10-01")), {}, 2),
    "cruises": (twice(long(), CRUISE6=(202002, 202004)), {}, 2),
    "occasions by key": (twice(long(), pass_no=(1, 2)), {"columns": {"station": "pass_no"}}, 2),
    "units": (half_in_cm(long(), length_unit=1), {}, 1),
    "another column's units": (long().assign(mesh=38, mesh_unit="mm"), {}, 1),
    "raised": (subsampled(long(), "k"), {"columns": {"raising_factor": "k"}}, 1),
    "a fraction": (subsampled(long(), "p", -1), {"columns": {"sampled_fraction": "p"}}, 1),
    "already raised": (long().assign(subfactor=2), {"ignore": ["SubFactor"]}, 1),
    "a species code": (MIXED, {"columns": {"species": "aphia"}, "species": 140712}, 1),
    "the other area": (CODED_AREA, {"columns": {"area": "covered"}}, 1),
    "serial dates": (renamed(long(), year="date").assign(date=43831), {}, 1),
}


@pytest.mark.parametrize("name", USED)
def test_a_column_that_matters_is_used(read, name):
    table, keys, occasions = USED[name]
    stations = read(table, **keys)
    assert len(stations) == occasions * TOWS and set(stations.year) == {2020}
    np.testing.assert_allclose(stations.total / stations.area, 0.1)
    np.testing.assert_allclose(stations.counts.mean(axis=0), [25, 10, 5, 0])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            twice(long(), pass_no=(1, 2)),
            "pass_no .* tells apart.*station=pass_no.*category=pass_no",
        ),
        (MIXED, "aphia .* tells apart.*species=aphia"),
        (half_in_cm(long(), lngtcode=1), "lngtcode holds units"),
        (renamed(half_in_cm(long(), unit=1), length="length_mm"), "said to be in mm"),
        (long().assign(basis="n/km2"), "basis holds units"),
        (subsampled(long(), "SubFactor"), "SubFactor looks like.*raising_factor=SubFactor"),
        (IN_TWO_YEARS, "10 mm in 2021 and 100 mm in 2020"),
        (counts_alone().assign(count=["1.243", *range(600, 623)]), "mark is for thousands"),
    ],
)
def test_one_that_might_matter_stops_the_reading(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (subsampled(long(), "k"), "not used: k.*raising_factor"),
        (subsampled(long(), "p", -1), "not used: p"),
        (WHOLE_FACTORS, "not used: k"),
        (CODED_AREA, "assumed: area as m2"),
        (renamed(long(), count="n").assign(kept=long()["count"] // 2), "not used: kept"),
    ],
)
def test_one_whose_name_tells_nothing_draws_a_warning(read, table, message):
    assert re.search(message, " ".join(read(table).reading.warnings))


def test_a_minus_after_a_longitude_is_west(tmp_path):
    table = wide().drop(columns=["x_m", "y_m"]).assign(lat=44.5)
    places = []
    for lon in (-66.512, "66.512-"):
        table.assign(lon=lon).to_csv(tmp_path / "s.csv", index=False)
        places.append(read_stations(tmp_path / "s.csv", Plane("EPSG:4326", "EPSG:32619")).places)
    np.testing.assert_allclose(*places)


NAMES = st.text("abcdefghklmpqruvwz", min_size=4, max_size=8)
TRAPS = {
    "occasions": lambda table, name: twice(table, **{name: ("a", "b")}),
    "species": lambda table, name: pd.concat(
        [table.assign(**{name: "Pecten"}), table.assign(count=9, **{name: "Asterias"})]
    ),
    "units": lambda table, name: half_in_cm(table, **{name: 1}),
    "factors": subsampled,
    "fractions": lambda table, name: subsampled(table, name, -1),
}
HARMLESS = {
    "stratum": lambda table: table["tow"] % 5 + 1,
    "row": lambda table: range(len(table)),
    "month": lambda table: 6 + table["tow"] % 2,
    "temperature": lambda table: 8 + table["tow"] / 7,
    "remark": lambda table: np.where(table["tow"] == 3, "torn net", ""),
}


RENAMABLE = ["tow", "count", "length_mm", "area_m2", "depth", "x_m"]


@settings(max_examples=200)
@given(
    trap=st.sampled_from([None, *TRAPS]),
    name=NAMES,
    unknown=st.sets(st.sampled_from(RENAMABLE), max_size=2),
    extras=st.sets(st.sampled_from(list(HARMLESS))),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    seed=st.integers(0, 99),
)
def test_renamed_reordered_and_added_columns_give_the_answer_or_a_message_that_names_one(
    tmp_path_factory, trap, name, unknown, extras, dialect, seed
):
    table = TRAPS[trap](long(), name) if trap else long()
    table = table.assign(**{extra: HARMLESS[extra] for extra in extras})
    new_names = {old: f"col{old[::-1][-2:]}q" for old in sorted(unknown)}
    table = table.rename(columns=new_names)
    table = table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    path = tmp_path_factory.mktemp("layout") / "s.csv"
    table.to_csv(path, index=False, sep=dialect[0], decimal=dialect[1])
    suspects = [name, *new_names.values()] if trap else list(new_names.values())
    try:
        stations = read_stations(path, Plane("local", "local"), (), SurveyTable())
    except InputError as error:
        asks_for_a_column = unknown and "--column" in str(error)
        assert asks_for_a_column or any(each in str(error) for each in suspects)
        return
    if any(each in " ".join(stations.reading.warnings) for each in suspects):
        return
    np.testing.assert_allclose(stations.total / stations.area, 0.1)
    np.testing.assert_allclose(stations.counts.mean(axis=0), [25, 10, 5, 0])
    assert len(stations) % TOWS == 0


def as_density(table, name, m2=1e6):
    """Its tows sweep 400 m²."""
    return renamed(table.assign(count=table["count"] * m2 / 400), count=name)


BASKETS = np.array([(3, 3), (10, 2), (0, 0), (5, 2)])[long()["tow"] % 4].T
WIDE_DENSITIES = wide().assign(**{name: wide()[name] * 2500 for name in list(wide())[6:]})
PER_KM2 = {"units": {"catch": "per_km2"}}
ARITHMETIC = {
    "by its name": (as_density(long(), "n_per_km2"), {}),
    "as R would name it": (as_density(long(), "Density (km²)"), {}),
    "per hectare": (as_density(long(), "cpue_number_ha", 1e4), {}),
    "named as the count": (
        as_density(long(), "scallops_m2", 1),
        {"columns": {"count": "scallops_m2"}},
    ),
    "by key": (as_density(long(), "count").assign(basis="n/km2"), PER_KM2),
    "wide": (WIDE_DENSITIES, PER_KM2),
    "beside the counts": (long().assign(n_per_km2=7), {}),
    "baskets": (
        subsampled(long(), "k").drop(columns="k").assign(all=BASKETS[0], done=BASKETS[1]),
        {"columns": {"whole_catch": "all", "subsample": "done"}},
    ),
}


@pytest.mark.parametrize("name", ARITHMETIC)
def test_densities_and_subsamples_become_a_tows_catch(read, name):
    table, keys = ARITHMETIC[name]
    stations = read(table, **keys)
    np.testing.assert_allclose(stations.total / stations.area, 0.1)
    np.testing.assert_allclose(stations.counts.mean(axis=0), [25, 10, 5, 0])


@pytest.mark.parametrize(("name", "per_kg"), [("kg_per_km2", 1), ("biomass_t_km2", 0.001)])
def test_a_density_of_weight_becomes_a_tows_weight(read, name, per_kg):
    stations = read(as_density(counts_alone(), name, 1e6 * per_kg))
    np.testing.assert_allclose(stations.total * stations.lot_kg, 40)


def test_a_subsample_larger_than_its_catch_is_refused(read):
    keys = {"columns": {"whole_catch": "all", "subsample": "done"}}
    with pytest.raises(InputError, match=r"row 2.*done.*at most all"):
        read(long().assign(all=2, done=3), **keys)
    with pytest.raises(InputError, match="whole_catch is named alone; add --column subsample"):
        read(long().assign(all=2), columns={"whole_catch": "all"})


@pytest.mark.parametrize(
    "columns", [{"raising_factor": "k"}, {"whole_catch": "k", "subsample": "done"}]
)
def test_a_catch_whose_subsampling_is_not_given_is_never_taken_whole_in_silence(columns, read):
    def with_first_tow_as(value):
        given = np.where(long()["tow"] == long()["tow"].iloc[0], value, 1)
        return long().assign(**dict.fromkeys(columns.values(), given))

    with pytest.raises(InputError, match=r"column k.*code for unknown"):
        read(with_first_tow_as(-9999), columns=columns)
    assert "have no k, and were not raised" in " ".join(
        read(with_first_tow_as(np.nan), columns=columns).notes
    )


def test_the_sizes_of_landings_are_raised_and_are_of_one_species(tmp_path):
    (tmp_path / "sizes.csv").write_text(
        "year,species,length_mm,count,k\n1,clam,80,7,1\n1,scallop,90,10,4\n1,scallop,100,10,1\n"
    )
    keys = SurveyTable(columns={"raising_factor": "k"}, species="scallop")
    found = read_sizes(tmp_path / "sizes.csv", [], np.array([1]), keys)
    assert found.edges.tolist() == [90, 100, 110] and found.counts.ravel().tolist() == [40, 10]
    with pytest.raises(InputError, match="species"):
        read_sizes(tmp_path / "sizes.csv", [], np.array([1]), SurveyTable())
