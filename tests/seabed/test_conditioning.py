import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from shapely import box

import spatialsim
from spatialsim.conditioning.latent import COEFFICIENT_SD, LatentModel
from spatialsim.conditioning.likelihoods import negative_binomial
from spatialsim.data.coordinates import Plane
from spatialsim.data.stations import read_stations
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
