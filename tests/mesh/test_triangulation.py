import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import Polygon, box
from shapely.affinity import translate

from spatialsim_mesh import CellGrid, Mesh, MeshError, triangle_process, triangulate, triangulation


def ragged(seed, corners=400):
    random = np.random.default_rng(seed)
    angle = np.sort(random.uniform(0, 2 * np.pi, corners))
    radius = 5000 * (1 + 0.3 * np.sin(3 * angle) + random.uniform(-0.05, 0.05, corners))
    return Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]) + 4e6)


OUTLINES = {
    "hole": box(0, 0, 9000, 6000).difference(box(3000, 2000, 5000, 4000)),
    "parts": box(0, 0, 4000, 4000).union(box(9000, 0, 12000, 3000)),
    "corners touch": box(0, 0, 4000, 4000).union(box(4000, 4000, 8000, 8000)),
    "sliver gap": box(0, 0, 4000, 4000).union(box(4000.01, 0, 8000, 4000)),
    "spike": box(0, 0, 4000, 4000).union(box(4000, 100, 9000, 100.01)),
    "duplicates": Polygon([(0, 0), (0, 0), (5e3, 0), (5e3, 1e-9), (5e3, 5e3), (0, 5e3)]),
    "ragged": ragged(1),
}


@pytest.mark.parametrize("name", OUTLINES)
def test_mesh_keeps_the_area_and_meets_the_node_count(name):
    mesh = triangulate(OUTLINES[name], 1500)
    assert mesh.ground_area == pytest.approx(OUTLINES[name].area, rel=0.002)
    assert len(mesh.ground_nodes) == pytest.approx(1500, rel=0.1)
    assert mesh.quality()["share_under_20_deg"] < 0.02


def test_holes_are_meshed_but_are_not_ground():
    mesh = triangulate(OUTLINES["hole"], 300)
    in_hole = shapely.contains_xy(box(3000, 2000, 5000, 4000), *mesh.centroids.T)
    assert mesh.areas[in_hole].sum() == pytest.approx(4e6)
    assert not mesh.on_ground[in_hole].any()


def astray(mesh, zones):
    """The area of ground that is on the wrong side of a border."""
    triangles = shapely.polygons(mesh.nodes[mesh.triangles[mesh.on_ground]])[:, None]
    inside = shapely.area(shapely.intersection(triangles, zones))
    return np.minimum(inside, shapely.area(triangles) - inside).sum()


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 10_000), gap=st.sampled_from([0, 1e-6, 0.5, 3]))
def test_triangles_follow_zones_that_leave_slivers_and_overlap(seed, gap):
    random, ground = np.random.default_rng(seed), OUTLINES["hole"]
    tiles = shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 9000, (6, 2)))).geoms
    zones = [translate(tile & ground, *random.normal(0, gap, 2)) for tile in tiles]
    mesh = triangulate(ground, 500, 1000, zones)
    assert len(mesh.ground_nodes) == pytest.approx(500, rel=0.1)
    assert mesh.ground_area == pytest.approx(ground.area)
    assert astray(mesh, zones) < astray(triangulate(ground, 500, 1000), zones) / 4


def awkward_ring(random):
    """Corners on a coarse grid, so that they cross and touch; with repeats, and with a spike."""
    corners = 1000.0 * random.integers(0, 20, (random.integers(4, 10), 2))
    corners = corners.repeat(random.integers(1, 3, len(corners)), axis=0)
    if random.random() < 0.5:
        back = corners[-1] + random.choice([0, 1e-7, 0.01, 30]) * random.normal(size=2)
        corners = np.vstack([corners, random.uniform(-1e4, 3e4, 2), back])
    return Polygon(corners + random.choice([0, 4e6]))


def awkward_ground(seed):
    random = np.random.default_rng(seed)
    ring = shapely.make_valid(first := awkward_ring(random), method="structure")
    others = [awkward_ring(random) for _ in range(random.integers(4))]
    zones = [translate(zone, *np.subtract(first.bounds, zone.bounds)[:2]) for zone in others]
    return first, ring.area, zones + [first] * (seed % 3 == 0), random.choice([60, 300, 1000])


@pytest.mark.parametrize("seeds", [range(20), range(20, 40)])
def test_crossed_touching_spiky_and_duplicated_rings_with_zones_give_their_area(seeds):
    for seed in seeds:
        ring, area, zones, nodes = awkward_ground(seed)
        mesh = triangulate(ring, nodes, None, zones)
        assert mesh.ground_area == pytest.approx(area, rel=0.005), seed


@pytest.mark.parametrize(
    "corners",
    [
        [(19, 10), (17, 3), (15, 19), (1, 4), (2, 5)],
        [(6, 0), (13, 14), (3, 11), (7, 10), (0, 12), (5, 11)],
    ],
)
def test_outlines_that_end_or_exhaust_triangle_unless_their_lines_are_cleaned(corners):
    ring = Polygon(1000 * np.array(corners))
    area = shapely.make_valid(ring, method="structure").area
    assert triangulate(ring, 1000).ground_area == pytest.approx(area, rel=0.003)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("import os; os.abort()", "crashed"),
        ("import time; time.sleep(600)", "did not finish"),
        ("import time; held = b'x' * 10**8; time.sleep(600)", "took too much memory"),
    ],
)
def test_a_crash_or_a_runaway_is_stopped_and_reported(monkeypatch, tmp_path, script, message):
    (tmp_path / "broken.py").write_text(script)
    with monkeypatch.context() as patch:
        patch.setattr(triangle_process, "_PROCESS", triangle_process._Process())
        patch.setattr(triangle_process, "__file__", str(tmp_path / "broken.py"))
        patch.setattr(triangulation, "ATTEMPTS", triangulation.ATTEMPTS[:1])
        patch.setattr(triangle_process, "SECONDS", 0.3 if "finish" in message else 60)
        patch.setattr(triangle_process, "SECONDS_FOR_A_NODE", 0)
        patch.setattr(triangle_process, "BYTES", 8e7)
        patch.setattr(triangle_process, "BYTES_FOR_A_NODE", 0)
        with pytest.raises(MeshError, match=f"Triangle {message}; ask for more nodes"):
            triangulate(box(0, 0, 900, 600), 50)
        assert triangle_process._PROCESS._child.poll() is not None
    assert triangulate(box(0, 0, 900, 600), 50).ground_area == pytest.approx(540_000)


def test_a_bow_tie_keeps_both_halves():
    mesh = triangulate(Polygon([(0, 0), (4000, 4000), (4000, 0), (0, 4000)]), 300)
    assert mesh.ground_area == pytest.approx(8e6, rel=0.002)


def test_the_extension_reaches_as_far_as_asked():
    ground = box(0, 0, 2000, 9000)
    hull = shapely.multipoints(triangulate(ground, 200, 7000).nodes).convex_hull
    assert hull.exterior.distance(ground) >= 7000
    assert triangulate(OUTLINES["hole"], 200, 0).on_ground.all()


@pytest.mark.parametrize(
    ("outline", "message"),
    [(Polygon([(0, 0), (1, 1), (2, 2)]), "no area"), (box(0, 0, 1e5, 1e-3), "wide on average")],
)
def test_an_impossible_outline_is_refused(outline, message):
    with pytest.raises(MeshError, match=message):
        triangulate(outline, 100)


def test_a_broken_mesh_names_the_triangle():
    nodes = np.array([[0.0, 0], [1, 0], [0, 1], [2, 0]])
    with pytest.raises(MeshError, match="triangle 2 has no area"):
        Mesh(nodes, np.array([[0, 1, 2], [0, 1, 3]]), np.ones(2, bool))
    with pytest.raises(MeshError, match="triangle 1 names a node"):
        Mesh(nodes, np.array([[0, 1, 7]]), np.ones(1, bool))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(cells=st.integers(1, 3000), seed=st.integers(0, 1000))
def test_cells_share_a_triangle_equally_and_reproduce_a_linear_function(cells, seed):
    random = np.random.default_rng(seed)
    nodes = np.array([[0, 0], [100, 0], [0, 100]]) + random.uniform(-20, 20, (3, 2))
    mesh = Mesh(nodes, np.array([[0, 1, 2]]), np.ones(1, bool))
    grid = CellGrid(mesh, mesh.ground_area / cells)
    triangle, cell = np.zeros(cells, int), np.arange(cells)
    weights = grid.weights(triangle, cell)
    assert len(grid) == len(np.unique(weights, axis=0)) == cells
    assert weights.min() > 0
    np.testing.assert_allclose(weights.sum(axis=0), cells / 3, rtol=1e-12)
    slope = random.normal(size=2)
    np.testing.assert_allclose(
        grid.interpolate(7 + nodes @ slope, triangle, cell),
        7 + grid.centres(triangle, cell) @ slope,
        atol=1e-11,
    )
