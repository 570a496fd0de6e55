import json

import numpy as np
import pytest

from spatialsim.biology.growth import growth_matrix, matrix_for, mean_increment
from spatialsim.scenario.seabed.species import Growth

pytestmark = pytest.mark.unit


def test_matrices_match_spatialsims(shared):
    reference = json.loads((shared / "reference/spatialsim_growth.json").read_text())
    for known in reference["species"].values():
        keys = "Linf_mm", "K_per_year", "step_years", "sigmaG"
        ours = growth_matrix(np.array(known["bin_edges_mm"]), *map(known.get, keys), "lognormal")
        np.testing.assert_allclose(ours, known["G"], atol=1e-7, rtol=0)


@pytest.mark.parametrize("increments", ["lognormal", "gamma", "normal"])
def test_matrices_match_simulated_animals(increments):
    random, edges, count = np.random.default_rng(1), np.linspace(10, 110, 11), 400_000
    mean = mean_increment(np.array(35.0), 140, 0.4, 0.5)
    grown = {
        "lognormal": random.lognormal(np.log(mean) - 0.3**2 / 2, 0.3, count),
        "gamma": random.gamma(0.3**-2, mean * 0.3**2, count),
        "normal": random.normal(mean, 0.3 * mean, count),
    }[increments]
    lengths = np.clip(random.uniform(30, 40, count) + grown, 30, 109)
    matrix = growth_matrix(edges, 140, 0.4, 0.5, 0.3, increments)
    np.testing.assert_allclose(matrix[:, 2], np.histogram(lengths, edges)[0] / count, atol=0.003)
    np.testing.assert_allclose(matrix.sum(axis=0), 1)


@pytest.mark.parametrize("steps", [1, 2, 12])
def test_inverse_logistic_steps_add_up_to_the_published_year(steps):
    curve = {"max_increment_mm": 28.6, "l50_mm": 130, "l95_mm": 181.5}
    keys = Growth(inverse_logistic=curve, increments="gamma", spread=0.1)
    edges = np.arange(10, 230.1, 0.5)
    lengths = edges[:-1] + 0.25
    year = np.linalg.matrix_power(matrix_for(keys, edges, steps, 0.15), steps)
    expected = 28.6 / (1 + 19 ** ((lengths - 130) / 51.5))
    is_inside = lengths < 190
    assert (lengths @ year - lengths)[is_inside] == pytest.approx(expected[is_inside], abs=0.2)
