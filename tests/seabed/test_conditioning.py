import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from shapely import box

import spatialsim
from spatialsim.conditioning.latent import COEFFICIENT_SD, LatentModel
from spatialsim.conditioning.likelihoods import negative_binomial
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.stations import read_stations
from spatialsim.report.pages import condition_page
from spatialsim_mesh import MaternPrior, triangulate
from spatialsim_mesh.elements import lumped_mass, quadrature
from worlds import simulate, whole

RANGE_KM, SD, DISPERSION = 12, 1.1, 3


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Stations on a field drawn from the exact Matérn covariance, with no mesh."""
    random, folder = np.random.default_rng(3), tmp_path_factory.mktemp("survey")
    places = random.uniform(0, 1, (1500, 2)) * [70_000, 50_000]
    scaled = (
        np.sqrt(8) * np.linalg.norm(places[:, None] - places, axis=2) / (1000 * RANGE_KM) + 1e-9
    )
    field = (
        SD * np.linalg.cholesky(scaled * special.k1(scaled)) @ random.standard_normal(len(places))
    )
    depth = 40 + places[:, 1] / 1000
    density = 0.3 * np.exp(field - (np.log(depth / 60) / 0.25) ** 2 / 2)
    total = random.poisson(random.gamma(DISPERSION, 40 * density / DISPERSION))
    small = np.where(places[:, 0] < 35_000, 0.7, 0.1)[:, None]
    counts = random.multinomial(total, np.hstack([small / 2] * 2 + [(1 - small) / 3] * 3))
    table = pd.DataFrame({"x_m": places[:, 0], "y_m": places[:, 1], "area_m2": 40, "depth": depth})
    table.join(pd.DataFrame(counts, columns=[f"n_{mm}" for mm in range(20, 120, 20)])).to_csv(
        folder / "wide.csv", index=False
    )
    (folder / "outline.csv").write_text("x_m,y_m\n0,0\n70000,0\n70000,50000\n0,50000\n")
    return folder, density


@pytest.mark.slow
def test_condition_recovers_the_field_and_writes_a_scenario_that_starts_from_it(
    survey, call, tmp_path
):
    folder, density = survey
    status, _, error = call(
        "condition",
        folder / "wide.csv",
        "--outline",
        folder / "outline.csv",
        "--out",
        tmp_path,
        "--nodes",
        900,
    )
    assert status == 0, error
    found = json.loads((tmp_path / "condition.json").read_text())
    print({key: found[key] for key in ("range_km", "log_sd", "dispersion")})
    assert found["range_km"] == pytest.approx(RANGE_KM, rel=0.25)
    assert found["log_sd"] == pytest.approx(SD, rel=0.2)
    assert found["mean_density_per_m2"] == pytest.approx(density.mean(), rel=0.1)
    assert found["depth_effect"]["best_depth_m"] == pytest.approx(60, abs=9)
    scores, zeros = found["cross_validation"], found["share_of_zeros"]
    assert scores["field"]["log_score"] < scores["zone means"]["log_score"]
    assert zeros["simulated"] == pytest.approx(zeros["observed"], abs=0.025)
    variogram, surface = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("variogram", "surface")
    )
    np.testing.assert_allclose(variogram["simulated"], variogram["observed"], rtol=0.12)
    sides = surface.groupby(surface["x_m"] < 35_000)["mean_length_mm"].mean()
    assert sides.tolist() == pytest.approx([85, 55], abs=5)

    models = [simulate(spatialsim.load(tmp_path), years=0, replicate=n) for n in (1, 2)]
    first, second = (model.population.numbers().sum() / 3.5e9 for model in models)
    assert first != second and [first, second] == pytest.approx([density.mean()] * 2, rel=0.15)
    models[0].advance()
    assert whole(models[0].truth())["catch"][0] > 0


def even_survey(year, density, shares=(0.25,) * 4, stations=40):
    random = np.random.default_rng(year)
    x, y = random.uniform(0, 10_000, (2, stations))
    counts = random.poisson(400 * density * np.array(shares), (stations, 4))
    table = pd.DataFrame({"year": year, "x_m": x, "y_m": y, "area_m2": 400})
    return table.join(pd.DataFrame(counts, columns=["n_020", "n_060", "n_080", "n_100"]))


@pytest.fixture
def started(tmp_path, call, monkeypatch):
    """Conditions a square of 100 km². Gives condition.json, the screen, and a replicate's start."""
    monkeypatch.setattr(condition_page, "write", write_tables)

    def run(table, *flags):
        table.to_csv(tmp_path / "s.csv", index=False)
        (tmp_path / "o.csv").write_text("x_m,y_m\n0,0\n1e4,0\n1e4,1e4\n0,1e4\n")
        files = tmp_path / "s.csv", "--outline", tmp_path / "o.csv", "--out", tmp_path / "c"
        status, screen, error = call("condition", *files, "--nodes", 100, *flags)
        assert status == 0, error
        found = json.loads((tmp_path / "c/condition.json").read_text())
        return found, screen, simulate(spatialsim.load(tmp_path / "c"), years=0)

    return run


def write_tables(folder, name, summary, tables, *_):
    for key, table in tables.items():
        table.to_csv(folder / f"{key}.csv", index=False)


def share_under(model, mm):
    numbers = model.population.numbers()[0].sum(axis=1)
    return numbers[model.design.species[0].lengths < mm].sum() / numbers.sum()


@pytest.mark.parametrize("earlier", [(0.4, 0.2), (0, 0.3)])
def test_the_stock_starts_at_the_last_years_level_and_sizes(started, earlier):
    years = [
        even_survey(2018 + n, density, (0.7, 0.1, 0.1, 0.1)) for n, density in enumerate(earlier)
    ]
    found, screen, model = started(pd.concat([*years, even_survey(2020, 0.1)]))
    assert model.year == 2020 and share_under(model, 60) == pytest.approx(0.25, abs=0.05)
    assert model.population.numbers().sum() / 1e8 == pytest.approx(0.1, rel=0.1)
    for row, true in zip(found["by_year"], (*earlier, 0.1), strict=True):
        assert row["density_per_m2"] == pytest.approx(true, rel=0.06)
        assert 0.97 * row["lower"] <= true <= 1.03 * row["upper"] and f"{row['year']}: " in screen


def test_an_empty_last_year_starts_with_almost_nothing(started):
    found, _, model = started(pd.concat([even_survey(2019, 0.1), even_survey(2020, 0)]))
    assert found["mean_density_per_m2"] == 0 and "2020 caught nothing" in " ".join(found["notes"])
    assert model.population.numbers().sum() / 1e8 < 0.002


@pytest.mark.parametrize("stations_in_bed", [1, 4])
def test_a_bed_of_seed_survives_in_its_place(started, stations_in_bed):
    table = even_survey(2020, 0.1, (0.02, 0.3, 0.4, 0.28), stations=80)
    centre = table.loc[5, ["x_m", "y_m"]].to_numpy(float)
    bed = np.hypot(*(table[["x_m", "y_m"]] - centre).T.to_numpy()).argsort()[:stations_in_bed]
    table.loc[bed, "n_020"] = 50_000 // stations_in_bed
    *_, model = started(table)
    # It is 94% of the catch. Its share of the stock also follows the area around its stations.
    assert 0.8 < share_under(model, 60) < 0.99
    ground, numbers = model.design.ground, model.population.numbers()[0]
    seed = numbers[model.design.species[0].lengths < 55].sum(axis=0)
    is_near = np.hypot(*(ground.mesh.nodes[ground.mesh_node] - centre).T) < 2500
    assert seed[is_near].sum() > 0.8 * seed.sum()
    assert (numbers.sum() - seed.sum()) / 1e8 < 0.3


def test_weights_with_no_sizes_or_areas_take_the_scenarios_biology(started, call, tmp_path):
    table = even_survey(2020, 0.1).query("x_m < 6000")
    weighed = table[["x_m", "y_m"]].assign(catch=table.iloc[:, 4:].sum(axis=1) * 25)
    flags = "--column", "weight=catch", "--unit", "weight=g", "--tow-area", 400
    found, screen, model = started(weighed, *flags)
    assert found["mean_biomass_kg_per_m2"] == pytest.approx(0.0025, rel=0.06)
    assert model.population.biomass_kg().sum() / 1e8 == pytest.approx(0.0025, rel=0.15)
    assert 0.05 < found["far_from_stations"]["share"] < 0.6 and "from any station" in screen
    for text in (screen, call("check", tmp_path / "c")[1]):
        assert "catch as the weight caught (g)" in text


def test_a_long_table_reads_as_the_wide_one_does(survey, tmp_path):
    wide = pd.read_csv(survey[0] / "wide.csv")
    long = wide.melt(list(wide)[:4], var_name="Length (mm)", value_name="Count")
    long["Length (mm)"] = long["Length (mm)"].str[2:]
    long[(long["Count"] > 0) | (long["Length (mm)"] == "20")].to_csv(
        tmp_path / "long.csv", index=False
    )
    one, other = (
        read_stations(path, Plane("local", "local"))
        for path in (survey[0] / "wide.csv", tmp_path / "long.csv")
    )
    assert np.array_equal(one.counts, other.counts) and one.edges.tolist() == list(
        range(20, 121, 20)
    )


def test_the_marginal_likelihood_and_draws_are_exact_for_normal_data():
    random, mesh = np.random.default_rng(0), triangulate(box(0, 0, 900, 600), 20, 200)
    prior, values = MaternPrior(mesh), random.standard_normal(15)
    design = sparse.hstack(
        [mesh.projector(random.uniform(0, 600, (15, 2))), np.ones((15, 1))], "csr"
    )
    mode = LatentModel(prior, design, 0 * values).mode(
        lambda x: (-stats.norm.logpdf(values, x), x - values, np.ones(15)), 500, 0.7
    )
    precision = sparse.block_diag([prior.precision(500, 0.7)[0], [[COEFFICIENT_SD**-2]]]).toarray()
    covariance = design @ np.linalg.inv(precision) @ design.T + np.eye(15)
    assert mode.nll == pytest.approx(-stats.multivariate_normal.logpdf(values, cov=covariance))
    root = mode.factor.draw(np.eye(len(precision)))
    np.testing.assert_allclose(
        root @ root.T, np.linalg.inv(precision + design.T @ design), atol=1e-9
    )


def test_the_negative_binomial_is_scipys():
    counts = np.array([0, 3, 250])
    ours = negative_binomial(counts, 1.7)(np.log(np.full(3, 4.0)))[0]
    np.testing.assert_allclose(ours, -stats.nbinom.logpmf(counts, 1.7, 1.7 / 5.7))


def test_densities_at_nodes_keep_the_integral_of_a_steep_surface():
    mesh = triangulate(box(0, 0, 5000, 4000), 30, 1000)
    to_points, to_nodes = quadrature(mesh)
    logs, area = mesh.nodes[:, 0] / 500, lumped_mass(mesh, mesh.on_ground * 1.0)
    exact = 4000 * 500 * np.expm1(10)
    assert area @ to_nodes @ np.exp(to_points @ logs) == pytest.approx(exact, rel=0.01)
    assert area @ np.exp(logs) > 1.1 * exact


def test_a_range_that_the_stations_do_not_tell_is_marked_as_invented(call, tmp_path):
    random = np.random.default_rng(1)
    x, y = random.uniform(0, 20_000, (2, 150))
    stations = pd.DataFrame({"x_m": x, "y_m": y, "area_m2": 40, "count": random.poisson(9, 150)})
    stations.to_csv(tmp_path / "even.csv", index=False)
    (outline := tmp_path / "o.csv").write_text("x_m,y_m\n0,0\n20000,0\n20000,20000\n0,20000\n")
    given = tmp_path / "even.csv", "--outline", outline, "--nodes", 100
    status, said, error = call("condition", *given, "--out", tmp_path / "out")
    assert status == 0 and "do not determine the field's range" in said, error
    text = (tmp_path / "out/scenario.toml").read_text()
    seabed = tomllib.loads(text)["seabed"]
    assert "recruitment field is INVENTED" in text
    assert seabed["recruitment_field"]["range_km"] == 4
    assert "range_km" not in seabed["species"]["stock"]["start"]
    assert whole(simulate(tmp_path / "out", years=1).truth())["ssb"].iloc[0] > 0
