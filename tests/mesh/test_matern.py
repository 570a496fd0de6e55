from importlib.util import find_spec

import numpy as np
import pytest
import shapely
from shapely import box

from spatialsim.seabed.stock import environment
from spatialsim_kernels import Backend
from spatialsim_kernels.fields import Fields
from spatialsim_mesh import MaternField, matern_correlation, triangulate
from worlds import need

RANGE = 4000.0


@pytest.fixture(scope="module")
def mesh():
    return triangulate(box(0, 0, 12000, 8000), 900, RANGE)


def covariance(field, nodes):
    root = field.draw(np.eye(field.size), nodes)
    return root @ root.T


def test_variance_is_within_a_tenth_up_to_the_edge_before_any_scaling(mesh):
    variance = MaternField(mesh, RANGE).unscaled_variance[mesh.ground_nodes]
    assert np.abs(variance - 1).max() < 0.1


def test_without_an_extension_variance_doubles_at_the_edge():
    bare = triangulate(box(0, 0, 12000, 8000), 900, 0)
    edge = np.linalg.norm(bare.nodes - [6000, 0], axis=1).argmin()
    assert MaternField(bare, RANGE).unscaled_variance[edge] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(("ratio", "bearing"), [(1, 0), (2, 60)])
def test_correlation_follows_the_matern_curve(mesh, ratio, bearing):
    field = MaternField(mesh, RANGE, anisotropy=ratio, bearing_deg=bearing)
    found = covariance(field, mesh.ground_nodes)
    points = mesh.nodes[mesh.ground_nodes]
    east, north = (points[:, None] - points).transpose(2, 0, 1)
    sine, cosine = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
    along, across = east * sine + north * cosine, east * cosine - north * sine
    distance = np.hypot(along / np.sqrt(ratio), across * np.sqrt(ratio))
    np.testing.assert_allclose(np.diag(found), 1, atol=1e-6)
    assert np.abs(found - matern_correlation(distance, RANGE)).max() < (
        0.05 if ratio == 1 else 0.08
    )


def test_land_breaks_the_correlation_across_it():
    spit = box(5600, 0, 6400, 7000)
    mesh = triangulate(box(0, 0, 12000, 8000).difference(spit), 700, RANGE)
    land = shapely.contains_xy(spit | box(-1e5, -1e5, 1e5, 0), *mesh.centroids.T)
    shores = np.array(
        [np.linalg.norm(mesh.nodes - [x, 2000], axis=1).argmin() for x in (5500, 6500)]
    )
    blocked = covariance(MaternField(mesh, RANGE, barrier=land), shores)
    assert covariance(MaternField(mesh, RANGE), shores)[0, 1] > 0.6
    assert abs(blocked[0, 1]) < 0.05
    np.testing.assert_allclose(np.diag(blocked), 1, atol=1e-6)


def test_cholmod_and_scipy_give_the_same_field(mesh):
    need(find_spec("sksparse"), "the cholmod extra")
    noise = np.random.default_rng(1).standard_normal((len(mesh.nodes), 3))
    first, second = (MaternField(mesh, RANGE, solver=s).draw(noise) for s in ("cholmod", "scipy"))
    np.testing.assert_allclose(first, second, atol=1e-8)


@pytest.mark.parametrize("dense", [0, 10_000])
def test_the_sampler_has_the_fields_covariance_by_either_route(mesh, monkeypatch, dense):
    monkeypatch.setattr(environment, "DENSE_NODES", dense)
    field, nodes = MaternField(mesh, RANGE), mesh.ground_nodes[[300, 3, 4, 3, 301]]
    root = environment.root_of(field, nodes)
    draws = Fields(Backend().device("float32"), root, np.eye(1), key=0).draw(0, 6000)[:, 0]
    np.testing.assert_allclose(np.cov(draws.T), covariance(field, nodes), atol=0.06)
