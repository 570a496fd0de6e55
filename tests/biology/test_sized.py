"""The one statement of the year by size, against closed forms, brute force and the kernels."""

import numpy as np
import pytest

from spatialsim.assessment.size.year import FishedRegions, equilibrium_sizes, size_year
from spatialsim.biology.sized.equilibrium import settled_at_age
from spatialsim.biology.sized.rates import GrowthByBand, SizeRates
from spatialsim.biology.sized.step import harvest, take_step
from spatialsim.biology.sized.variation import RateVariation, effective_mortality
from spatialsim.compiled.compiler import jnp
from spatialsim_kernels.bed import DeviceGear, StepRates
from worlds import SEABED, simulate

GROWTH = np.array([[0.4, 0, 0], [0.6, 0.7, 0], [0, 0.3, 1]])
SETTLEMENT = np.outer([0.25, 0.75], [1, 0, 0])


def test_fleets_fish_in_turn():
    killed, escape = harvest(np.log([[2.0], [4.0]]))
    assert killed[:, 0] == pytest.approx([1 / 2, 3 / 8]) and escape == pytest.approx(1 / 8)


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_year_balances_and_has_a_fixed_point(xp):
    rates = FishedRegions(
        SizeRates(np.ones(3), GROWTH, SETTLEMENT), np.eye(2)[[0, 0, 1]], np.full((3, 2), 0.5)
    )
    fishing = xp.asarray(np.outer([0.2, 0.3, 0.1], [0, 0.5, 1]))
    numbers = equilibrium_sizes(rates, fishing)
    path, catch = size_year(rates, numbers, fishing, np.ones(2))
    np.testing.assert_allclose(path[-1], numbers)
    first, second, other = np.asarray(catch).sum(axis=1)
    assert (first + second, other) == pytest.approx((1, 1), rel=1e-7)  # with no M, all are caught


def test_unfished_ages_follow_the_exponential_law():
    at_age = settled_at_age(SizeRates(np.full(3, 0.9), GROWTH, SETTLEMENT), oldest=4).sum(axis=1)
    aged_one = 0.25 * 0.9 + 0.75
    assert at_age == pytest.approx(aged_one * np.array([1, 0.81, 0.81**2, 0.81**3 / 0.19]))


@pytest.mark.parametrize(
    "variation",
    [
        RateVariation(0.8, time_correlation=0.8),
        RateVariation(0.8, time_correlation=0.8, size_correlation=0.3, each_step=True),
        RateVariation(1.5, time_correlation=0.5, logistic=True),
    ],
)
def test_effective_mortality_leaves_what_varying_mortality_does(variation):
    random, places, mortality = np.random.default_rng(1), 20_000, np.array([0.8, 0.5, 0.4])
    apart = np.abs(np.subtract.outer(range(3), range(3)))
    root = np.linalg.cholesky(variation.size_correlation**apart + 1e-12 * np.eye(3))
    state, numbers, kept = random.standard_normal((places, 3)) @ root.T, np.zeros((places, 3)), []
    for step in range(240):
        if variation.each_step or step % 2 == 0:
            new, rho = random.standard_normal((places, 3)) @ root.T, variation.time_correlation
            state = rho * state + np.sqrt(1 - rho**2) * new
        kept += [numbers.mean(axis=0)] if step >= 100 and step % 2 == 0 else []
        alive = numbers * np.exp(-mortality * variation.multiplier(state) / 2)
        numbers = alive @ GROWTH.T + SETTLEMENT[step % 2]

    def settled(mortality):
        return settled_at_age(SizeRates(np.exp(-mortality / 2), GROWTH, SETTLEMENT), 2).sum(axis=0)

    effective = effective_mortality(mortality, GROWTH, SETTLEMENT, variation)
    assert settled(effective) == pytest.approx(np.mean(kept, axis=0), rel=0.025)
    assert settled(mortality)[-1] < 0.85 * np.mean(kept, axis=0)[-1]


@pytest.mark.parametrize("depletion", ["cell", "node"])
def test_the_kernels_take_the_same_step_to_rounding_error(depletion, tmp_path):
    """Two gears tow every cell in turn, on a ground with two bands of growth and crowding."""
    (tmp_path / "depth.csv").write_text("x,y,depth\n0,0,10\n6000,0,70\n0,4000,10\n6000,4000,70\n")
    depth = {"file": str(tmp_path / "depth.csv"), "column": "depth"}
    deep = [{"deeper_than_m": 40, "linf_mm": 120, "k_per_year": 0.2}]
    settings = {
        "seabed": {"precision": "float64", "depletion": depletion},
        "seabed.ground": {"depth": depth, "cell_area_m2": 40_000},
        "seabed.species.scallop": {
            "deep_growth": deep,
            "density_dependence": {"added_per_year": 0.5, "at_per_m2": 0.2, "below_mm": 70}
            | {"growth_slowing": 0.8},
        },
    }
    model = simulate(SEABED, settings, years=0)
    bed, species, ground = model.population.bed, model.design.species[0], model.design.ground
    assert len(set(species.node_band)) == 2
    random, before = np.random.default_rng(1), model.population.numbers()[0].T
    hazard = random.uniform(0, 1, (2, species.sizes))
    triangles = np.repeat(np.arange(len(ground.region)), ground.grid.counts)
    cells = np.concatenate([np.arange(count) for count in ground.grid.counts])
    in_cells = bed.in_cells(triangles, cells)[0][:, 0]
    crowded = model.environment.crowding(bed.numbers())
    for fleet in hazard:
        killed, no_sums = -np.expm1(-fleet)[None], np.zeros((0, 1, species.sizes))
        bed.tow_cells(triangles, cells, DeviceGear(bed.device, killed, no_sums))
    recruits, survival = random.uniform(0, 1, len(before)), random.uniform(0.5, 1, species.sizes)
    settling = species.season[1] * recruits[None]
    bed.advance(StepRates(survival[:, None] * crowded.spared, settling, crowded.pace), None, True)

    area, escape = ground.node_area, harvest(hazard).escape
    crowding = species.crowding.rate._replace(per_animal=1 / np.maximum(area, 1e-9))
    if depletion == "node":
        growth = GrowthByBand(species.growth, species.node_band)
        rates = SizeRates(survival, growth, species.settlement, crowding)
        expected = take_step(rates, 1, before, escape, recruits * area)
        found = model.population.numbers()[0].T
    else:  # a cell has the survival and the recruits of its three nodes, blended
        weights, corners = ground.grid.weights(triangles, cells), ground.corners[triangles]
        at_nodes = survival * crowding.survival(crowding.density(before), species.steps)
        cell_area = (ground.triangle_area / ground.grid.counts)[triangles]
        rates = SizeRates(
            survival=np.einsum("ck,cks->cs", weights, at_nodes[corners]),
            growth=GrowthByBand(species.growth, ground.band[triangles]),
            settlement=species.settlement,
        )
        settling = cell_area * (weights * recruits[corners]).sum(axis=1)
        pace = (weights * crowding.pace(crowding.density(before))[corners]).sum(axis=1)
        expected = take_step(rates, 1, in_cells, escape, settling, pace)
        found = bed.in_cells(triangles, cells)[0][:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10 * expected.max())
