"""Surveys as agencies keep them. Every value is invented, and each holds 0.1 animals per m²."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatialsim import InputError
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.stations import read_stations
from spatialsim.scenario.seabed.tables import SurveyTable

KINDS = Path(__file__).parent / "kinds" / "surveys"
LOCAL = Plane("local", "local")
NORTH_SEA = Plane("EPSG:32631", "EPSG:4326")
MM = {"length": "mm"}


def read(path, hauls=None, plane=LOCAL, max_length_mm=None, **keys):
    return read_stations(
        path, plane, (), SurveyTable(**keys), hauls=hauls, max_length_mm=max_length_mm
    )


def density(stations):
    return np.mean(stations.total / stations.area)


@pytest.fixture
def saved(tmp_path):
    def save(table, name="s.csv"):
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


# What each is told at first, and the keys that then settle it.
SETTLED = {
    "total_on_every_row": (
        "abundance never varies.*count=numlen",
        {"columns": {"count": "numlen"}, "ignore": ["abundance"]},
    ),
    "baskets": (
        "whole_catch=baskets.*subsample=baskets_measured",
        {"columns": {"whole_catch": "baskets", "subsample": "baskets_measured"}, "units": MM},
    ),
    "open_classes": ("assumed: length as mm", {"units": MM}),
    "foul_tows": ("not used: valid.*--keep", {"keep": {"valid": 1}}),
    "length_is_the_tows": ("length names no unit.*length=none", {"columns": {"length": "none"}}),
    "abundance_is_a_density": ("--unit catch=", {"units": {"catch": "per_m2"}}),
    "word_average": ("--ignore area_method", {"ignore": ["area_method"]}),
    "factor_by_category": (
        "raising_factor=SubFactor",
        {"columns": {"raising_factor": "SubFactor"}},
    ),
    "one_row_per_animal": ("one animal.*count=none", {"columns": {"count": "none"}}),
}


@pytest.mark.parametrize("name", SETTLED)
def test_a_message_names_the_keys_that_give_the_right_density_with_no_warning(name):
    message, keys = SETTLED[name]
    try:
        said = " ".join(read(KINDS / f"{name}.csv").reading.warnings)
    except InputError as error:
        said = str(error)
    assert re.search(message, said)
    stations = read(KINDS / f"{name}.csv", **keys)
    assert density(stations) == pytest.approx(0.1, rel=0.03)
    assert not stations.reading.warnings


def test_a_count_of_zero_beside_a_weight_is_named():
    warning, _ = read(KINDS / "weighed_not_counted.csv").reading.warnings
    assert "10 tows with a count of zero" in warning and "weight=weight_kg" in warning


@pytest.mark.parametrize(
    "names",
    [
        ["n_under_60", "n_60", "n_80", "n_100", "n_over_120"],
        ["0-59", "60-79", "80-99", "100-119", "120+"],
        ["Under 60", "60 79", "80 99", "100 119", "Over 120"],
        ["<60", "n_60", "n_80", "n_100", ">100"],
    ],
)
def test_no_class_of_sizes_vanishes(saved, names):
    table = pd.read_csv(KINDS / "open_classes.csv")
    stations = read(saved(table.set_axis([*table.columns[:5], *names], axis=1)))
    assert stations.edges.tolist() == [40, 60, 80, 100, 120, 140]
    assert stations.counts.tolist() == table.iloc[:, 5:].to_numpy().tolist()


def test_classes_may_be_named_for_their_midpoints():
    stations = read(KINDS / "baskets.csv", units={"size_class": "midpoint"})
    assert stations.edges.tolist() == [30, 50, 70, 90, 110, 130]


def test_a_subsample_may_be_a_percentage_or_a_tows_counts_beside_its_total(saved):
    table = pd.read_csv(KINDS / "factor_by_category.csv")
    whole = read(KINDS / "factor_by_category.csv", columns={"raising_factor": "SubFactor"}).total
    in_percent = saved(table.assign(done=100 / table.pop("SubFactor")))
    with pytest.raises(InputError, match="sampled_fraction=percent"):
        read(in_percent, columns={"sampled_fraction": "done"})
    keys = {"columns": {"sampled_fraction": "done"}, "units": {"sampled_fraction": "percent"}}
    np.testing.assert_allclose(read(in_percent, **keys).total, whole)

    table = pd.read_csv(KINDS / "total_on_every_row.csv")
    columns = {"count": "numlen", "whole_catch": "abundance", "subsample": "numlen"}
    stations = read(saved(table.assign(numlen=table["numlen"] // 4)), columns=columns)
    np.testing.assert_allclose(stations.total, table.groupby("station")["abundance"].first())


def test_a_tows_weight_on_each_of_its_rows_counts_once(saved):
    table = pd.read_csv(KINDS / "total_on_every_row.csv").rename(columns={"abundance": "weight_kg"})
    stations = read(saved(table), ignore=["numlen"])
    expected = table.groupby("station")["weight_kg"].first()
    np.testing.assert_allclose(stations.total * stations.lot_kg, expected)
    assert "taken once" in stations.reading.warnings[0]


def test_an_assumed_unit_must_suit_the_scenarios_animals(saved):
    assert read(KINDS / "open_classes.csv", max_length_mm=150).reading.warnings
    with pytest.raises(InputError, match=r"grow to 1400.*--unit length="):
        read(KINDS / "open_classes.csv", max_length_mm=1400)
    assert (
        read(KINDS / "open_classes.csv", max_length_mm=1400, units={"length": "cm"}).edges[0] == 400
    )


def hauls():
    """Each sweeps 2,000 m². The last is foul."""
    x, y = np.random.default_rng(0).integers(0, 10_000, (2, 7))
    return pd.DataFrame(
        {
            "year": 2020,
            "haul": range(1, 8),
            "x_m": x,
            "y_m": y,
            "distance_km": 0.5,
            "net_width_m": 4,
        }
    ).assign(ok=[1] * 6 + [0])


def catches():
    rows = [(1, "clam", "F", 300), (1, "clam", "M", 100), (2, "clam", "M", 800), (3, "star", "", 9)]
    table = pd.DataFrame([*rows, (7, "clam", "F", 5)], columns=["haul", "species", "sex", "count"])
    return table.assign(year=2020)


def test_hauls_with_no_catch_are_zeros(saved):
    files = saved(catches()), saved(hauls(), "hauls.csv")
    keys = {"species": "clam", "keep": {"ok": 1}, "columns": {"category": "sex"}}
    stations = read(*files, **keys)
    assert stations.total.tolist() == [400, 800, 0, 0, 0, 0] and not stations.reading.warnings
    assert density(stations) == pytest.approx(0.1)
    females = read(*files, **keys | {"keep": {"ok": 1, "sex": "F"}})
    assert females.total.tolist() == [300, 0, 0, 0, 0, 0]
    assert read(*files, **keys, tow_width_m=8).area.tolist() == [4000] * 6
    with pytest.raises(InputError, match=r"column sex .* tells apart.*category=sex"):
        read(*files, species="clam")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (hauls()[1:], r"s.csv, row 2, column haul: no haul in hauls.csv has its year, haul"),
        (pd.concat([hauls(), hauls()[:1]]), r"hauls.csv, row 9, .*repeats an earlier haul"),
        (hauls().assign(distance_km=[1, -4, 1, 1, 1, 1, 1]), r"hauls.csv, row 3, .*negative"),
    ],
)
def test_a_fault_in_the_join_is_named_by_its_own_file_and_row(saved, table, message):
    with pytest.raises(InputError, match=message):
        read(saved(catches()), saved(table, "hauls.csv"), species="clam", ignore=["sex"])


def test_keep_asks_whether_a_tow_with_no_kept_row_is_empty_or_left_out(saved):
    path = saved(catches().query("species == 'clam'").merge(hauls().drop(columns="ok")))
    with pytest.raises(InputError, match=r"station=haul,sex.*category=sex"):
        read(path, keep={"sex": "F"})
    assert read(path, keep={"sex": "F"}, columns={"category": "sex"}).total.tolist() == [300, 0, 5]
    assert read(path, keep={"sex": "F"}, columns={"station": "haul,sex"}).total.tolist() == [300, 5]


def datras():
    lines = (KINDS / "exchange.csv").read_text().splitlines()
    return tuple(
        pd.DataFrame([line.split(",") for line in part[1:]], columns=part[0].split(","))
        for part in (lines[:31], lines[31:])
    )


def test_datras_is_read_whole_or_zipped_or_in_two_files(tmp_path, saved):
    haul_records, length_records = datras()
    later = {"RecordType": "RecordHeader", "HaulNo": "HaulNumber", "HLNoAtLngt": "NumberAtLength"}
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        archive.write(KINDS / "exchange.csv", "Exchange Data.csv")
    apart = (
        saved(length_records.rename(columns=later)),
        saved(haul_records.rename(columns=later), "h.csv"),
    )
    expected = length_records.groupby("StNo", sort=False)["TotalNo"].first().astype(int).tolist()
    for files in ([KINDS / "exchange.csv"], [tmp_path / "x.zip"], apart):
        stations = read(*files, plane=NORTH_SEA)
        assert stations.total.tolist() == expected and set(stations.area) == {1000}
        assert stations.edges.tolist() == [40, 60, 80, 100, 120, 140]
        assert not stations.reading.warnings


def test_datras_codes_are_followed(saved):
    haul_records, length_records = datras()
    usual = read(KINDS / "exchange.csv", plane=NORTH_SEA)
    haul_records.loc[0, "DataType"] = "C"  # per hour, for a tow of half an hour
    haul_records.loc[28, "Distance"] = "-9"
    haul_records.loc[29, ["HaulVal", "Distance"]] = "I", "0"
    in_cm = length_records["StNo"] == "S1"
    length_records.loc[in_cm, "LngtCode"] = "1"
    length_records.loc[in_cm, "LngtClass"] = ["4", "6", "8", "10", "12"]
    length_records.loc[length_records["StNo"] == "S2", "SpecCode"] = "999"
    unmeasured = length_records[:1].assign(StNo="S3", HaulNo="4", TotalNo="7", Sex="F")
    unmeasured[["LngtCode", "LngtClass", "HLNoAtLngt", "SubFactor"]] = "-9"
    files = saved(pd.concat([length_records, unmeasured])), saved(haul_records, "h.csv")
    stations = read(*files, plane=NORTH_SEA, species=100001)
    assert stations.total[:4].tolist() == [
        usual.total[0] / 2,
        usual.total[1],
        0,
        usual.total[3] + 7,
    ]
    assert len(stations) == 28 and stations.counts[1].tolist() == usual.counts[1].tolist()
    with pytest.raises(InputError, match="2 species"):
        read(*files, plane=NORTH_SEA)


def test_the_command_takes_the_keys_and_its_scenario_keeps_them(call, saved, tmp_path):
    table = pd.read_csv(KINDS / "foul_tows.csv").assign(boat=["A", "B"] * 15)
    caught = saved(table[["station", "count"]].query("count > 0"))
    hauls_file = saved(table.drop(columns="count"), "hauls.csv")
    corners = pd.read_csv(KINDS / "square.csv")
    depths = saved(corners.assign(z=[10, 20, 30, 40]), "depths.csv")
    options = ["--outline", KINDS / "square.csv", "--crs", "local", "--nodes", 30]
    options += ["--hauls", hauls_file, "--keep", "valid=1", "--depth", depths]
    options += ["--column", "depth:value=z", "--unit", "depth:depth=fathoms"]
    status, said, _ = call("condition", caught, *options, "--out", tmp_path / "c")
    mean = f"the 20 tows is {table.query('valid == 1')['count'].mean() / 1000:.3g} per m²"
    assert status == 0 and mean in said and "to 73.15" in said
    assert said.count("Warning") == 1 and "--ignore boat" in said
    assert "--ignore boat" in (tmp_path / "c/report.html").read_text(encoding="utf-8")
    status, said, _ = call("check", tmp_path / "c")
    assert mean in said and said.count("not used") == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "is an old Excel workbook"),
        ("s.rds", b"\x1f\x8b\x08\0", "compressed by gzip"),
        (
            "s.csv",
            (KINDS.parent / "formats/long_headers.csv").read_bytes(),
            "header is Year, Haul,",
        ),
    ],
)
def test_a_file_of_another_kind_is_called_by_its_name(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_stock_synthesis_is_called_by_its_name(call, tmp_path):
    assert "Stock Synthesis" in call("fit", KINDS.parent / "formats/stock.ss", "--out", tmp_path)[2]
