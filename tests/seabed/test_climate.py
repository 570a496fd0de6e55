"""Covariates by place and year, and the rates and habitat that follow them."""

import numpy as np
import pandas as pd
import pytest
import xarray

import spatialsim
from fixtures.warming import EVERY_RATE, SCALLOP, UNFISHED, by_factor, responding
from spatialsim import InputError
from spatialsim.api.running import check
from worlds import PLAIN_BED, SEABED, loop, simulate, whole


@pytest.mark.parametrize(
    ("rate", "factor", "same_as", "tolerance"),
    [
        ("natural-mortality", 1.5, {"natural_mortality_per_year": 0.18}, 1e-3),
        ("recruitment", 0.6, {"recruitment": {"unfished_per_m2": 0.6}}, 1e-3),
        ("growth", 0.7, {"growth": {"k_per_year": 0.14}}, 0.02),
        ("growth", 1.4, {"growth": {"k_per_year": 0.28}}, 0.02),
    ],
)
def test_a_lasting_change_leads_to_the_stock_that_has_that_rate(rate, factor, same_as, tolerance):
    plain = UNFISHED | {"years": {"history": 90, "feedback": 0}}
    plain[f"{SCALLOP}.recruitment"] = {"unfished_biomass_t": "unset", "unfished_per_m2": 1}
    truth = whole(simulate(PLAIN_BED, plain | responding(by_factor(rate, factor))).truth())
    other = whole(simulate(PLAIN_BED, plain | {SCALLOP: same_as}, years=1).truth())
    assert truth["ssb"][:3].to_numpy() == pytest.approx(truth["ssb_unfished"][0], rel=1e-4)
    assert truth["ssb"].iloc[-1] == pytest.approx(other["ssb"][0], rel=tolerance)
    assert truth["ssb_unfished_dynamic"].to_numpy() == pytest.approx(truth["ssb"], rel=1e-4)


def test_numbers_are_conserved_in_a_noisy_fished_world_and_assessments_are_not_told():
    settings = {"seabed.precision": "float64", f"{SCALLOP}.density_dependence.growth_slowing": 0.5}
    model = simulate(SEABED, settings | EVERY_RATE, years=4)
    for _ in range(4):
        before, balance = model.population.numbers().sum(), model.step()
        expected = before + (balance.recruits - balance.deaths - balance.catch).sum()
        assert model.population.numbers().sum() == pytest.approx(expected, rel=1e-9)
        assert model.population.numbers().min() >= 0
    told, usual = (world.observations("scallop") for world in (model, simulate(SEABED, settings)))
    assert np.array_equal(told.size_biology.growth, usual.size_biology.growth)
    assert np.array_equal(told.size_biology.natural_mortality, usual.size_biology.natural_mortality)
    assert not told.covariates


def sloping(folder):
    """From 20 m deep in the west to 60 m in the east."""
    corners = [(x, y, 20 + x / 50) for x in (0, 2000) for y in (0, 2000)]
    pd.DataFrame(corners, columns=["x_m", "y_m", "depth"]).to_csv(folder / "d.csv", index=False)
    return {"seabed.ground.depth": {"file": (folder / "d.csv").as_posix(), "column": "depth"}}


def test_warming_moves_the_recruits_to_the_depth_that_has_their_best_temperature(tmp_path):
    heat = {"value": 20, "per_m_depth": -0.25, "trend": {"value": 0.1}}
    settings = responding({"of": "recruitment", "optimum": 11.25, "width": 1}, covariate=heat)
    settings |= sloping(tmp_path) | {"seabed.ground.nodes": 400, "years.history": 26}
    design = simulate(PLAIN_BED, settings, years=0).design
    species, ground = design.species[0], design.ground
    depth = ground.depth("")[ground.mesh_node]
    for year, best in ((1, 35), (26, 45)):
        recruits = species.unfished_recruits * species.climate.in_year(year).recruitment
        assert np.average(depth, weights=recruits * ground.node_area) == pytest.approx(
            best, abs=0.2
        )


def write_netcdf(path, calendar="noleap", months=36):
    """Monthly, from July 2001: x in km, plus the year since 2000, plus a hundredth of the month."""
    count = 6 + np.arange(months)
    x = np.linspace(-500, 2500, 7)
    values = (2001 + count // 12 - 2000 + (count % 12 + 1) / 100)[:, None, None] + x / 1000
    days = 30 if calendar == "360_day" else 365 / 12
    time = {"units": "days since 2001-01-01", "calendar": calendar}
    xarray.Dataset(
        {"temp": (("t", "y", "x"), np.repeat(values, 7, axis=1), {"units": "degC"})},
        {"t": ("t", days * (count + 0.5), time), "x": ("x", x, {"units": "m"}), "y": x},
    ).to_netcdf(path)
    return {"file": path.as_posix(), "column": "temp"}


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
@pytest.mark.parametrize(("months", "mean_month"), [({}, 0.065), ({"months": [2, 3]}, 0.025)])
def test_netcdf_gives_the_mean_of_each_whole_year(tmp_path, calendar, months, mean_month):
    covariate = write_netcdf(tmp_path / "t.nc", calendar) | months
    settings = responding(by_factor("natural-mortality", 1.01), covariate=covariate)
    settings["years"] = {"first": 2002, "history": 2, "feedback": 2}
    design = simulate(PLAIN_BED, settings, years=0).design
    nodes = design.ground.mesh.ground_nodes
    found = design.ground.covariates.by_year("heat")[:, nodes]
    years = np.array([2, 3, 4, 4] if months else [2, 3, 3, 3])
    expected = years[:, None] + mean_month + design.ground.mesh.nodes[nodes, 0] / 1000
    assert found == pytest.approx(expected, abs=1e-5)
    assert any("later years take the nearest" in warning for warning in design.warnings)


def test_habitat_may_change_by_year_even_where_there_was_none(tmp_path):
    def corners(year, west, east):
        return [
            (year, x, y, west if x < 1000 else east)
            for x in (0, 990, 1010, 2000)
            for y in (0, 2000)
        ]

    rows = corners(1, 2, 0) + corners(4, 2, 0) + corners(5, 1, 3)
    pd.DataFrame(rows, columns=["year", "x_m", "y_m", "q"]).to_csv(tmp_path / "h.csv", index=False)
    habitat = {"file": (tmp_path / "h.csv").as_posix(), "column": "q"}
    settings = UNFISHED | {f"{SCALLOP}.recruitment.habitat": habitat, "seabed.ground.nodes": 3000}
    truth = simulate(PLAIN_BED, settings, years=7).truth()
    west, east = (whole(truth, region)["recruitment"] for region in ("West", "East"))
    assert east[4] < 0.02 * west[0] and west[4] == pytest.approx(west[0], rel=1e-4)
    assert [west[5], east[5]] == pytest.approx([0.5 * west[0], 1.5 * west[0]], rel=0.04)


@pytest.mark.slow
def test_verdicts_can_follow_the_dynamic_unfished_ssb(tmp_path):
    settings = responding(by_factor("recruitment", 0.3)) | {"years": {"history": 40, "feedback": 5}}
    risks = {}
    for unfished in ("mean", "dynamic"):
        experiment = spatialsim.load(PLAIN_BED, settings | {"metrics.unfished": unfished})
        assert ('unfished = "dynamic"' in "".join(check(experiment))) == (unfished == "mean")
        metrics = whole(spatialsim.run(experiment, tmp_path / unfished, workers=1).metrics)
        risks[unfished] = metrics.set_index("metric")["value"][["p_overfished", "p_below_limit"]]
    assert risks["mean"].tolist() == [1, 1] and risks["dynamic"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (responding(by_factor("growth", 3)), "up to 3 times as fast"),
        (responding({"of": "recruitment", "optimum": 283, "width": 2}), "check its units"),
        (responding(by_factor("growth", 1.1), covariate={"value": 1}), "which has none"),
        (responding({"of": "growth", "log_slope": 1, "covariate": "salt"}), 'no covariate "salt"'),
    ],
)
def test_a_response_that_cannot_be_meant_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        loop(PLAIN_BED, settings)


def test_a_file_of_other_years_needs_its_first_year(tmp_path):
    covariate = write_netcdf(tmp_path / "t.nc")
    with pytest.raises(InputError, match=r"years are 2002 to 2003.*set its first_year"):
        simulate(PLAIN_BED, {"seabed.covariates.heat": covariate}, years=0)
    model = simulate(PLAIN_BED, {"seabed.covariates.heat": covariate | {"first_year": 5}}, years=0)
    by_year = model.design.ground.covariates.by_year("heat")[:7, model.design.ground.mesh_node[0]]
    assert np.diff(by_year) == pytest.approx([0, 0, 0, 0, 1, 0], abs=1e-5)
