"""Against a model with a size vector in every square cell, towed one cell at a time."""

import numpy as np
import pytest

import spatialsim
from spatialsim.loop.job import build_design
from spatialsim.seabed.model import SeabedModel
from spatialsim.streams import Streams
from spatialsim_kernels import Backend
from worlds import SEABED, whole

YEARS, SETTLED, F, EFFICIENCY, POWER, SIDE = 50, 10, 0.25, 0.9, 3, 80


def field(x, y, year):
    """A multiplier of recruitment with moving patches, the same on any mesh."""
    a, b = np.random.default_rng(year).uniform(0, 2 * np.pi, 2)
    return np.exp(0.7 * np.sin(x / 900 + a) + 0.7 * np.sin(y / 700 + b))


def given_fields(places):
    def multiplier(name, year, step):
        values = field(*places.T, year) if name == "recruitment_field" else np.ones(len(places))
        return values.astype("float32")[None, None]

    return multiplier


def ours(nodes, depletion="cell"):
    fleet = {
        "targeting.power": POWER,
        "catches.scallop.efficiency": EFFICIENCY,
        "catches.scallop.history_f": F,
    }
    settings = {f"seabed.fleets.dredge.{key}": value for key, value in fleet.items()} | {
        "seabed": {
            "regions": "unset",
            "surveys": "unset",
            "burn_in_years": 0,
            "depletion": depletion,
        },
        "seabed.ground": {"nodes": nodes, "cell_area_m2": SIDE**2},
        "years.history": YEARS,
    }
    experiment = spatialsim.load(SEABED, settings)
    design = build_design(experiment.scenario, experiment.files)
    places = design.ground.mesh.nodes[design.ground.mesh_node]
    model = SeabedModel(design, Streams(1, 1), Backend())
    model.environment.multiplier = given_fields(places)
    for _ in range(YEARS):
        model.advance()
    truth = whole(model.truth())[SETTLED:]
    return np.array(
        [1000 * truth["catch"].sum() / truth["tows"].sum(), truth["biomass"].mean()]
    ), design


def brute_force(species):
    random = np.random.default_rng(2)
    x, y = (np.mgrid[:6000:SIDE, :4000:SIDE] + SIDE / 2).reshape(2, -1)
    selected = 1 / (1 + 19 ** ((85 - species.lengths) / 30))
    kg = EFFICIENCY * selected * species.weight
    numbers, rows = np.tile(0.2 * SIDE**2 * species.per_recruit[0].sum(axis=0), (len(x), 1)), []
    for year in range(1, YEARS + 1):
        biomass, catch, tows = (numbers @ species.weight).sum(), 0, 0
        for step in range(2):
            values = numbers @ kg
            odds, left = values**POWER, -np.expm1(-F / 2) * values.sum() / EFFICIENCY
            while left > 0:
                running = odds.cumsum()
                cell = running.searchsorted(random.random() * running[-1])
                taken = numbers[cell] @ kg
                numbers[cell] *= 1 - EFFICIENCY * selected
                odds[cell], left, catch, tows = (
                    (numbers[cell] @ kg) ** POWER,
                    left - taken,
                    catch + taken,
                    tows + 1,
                )
            numbers = numbers * np.exp(-0.25 / 2) @ species.growth[0].T
            numbers[:, 0] += step * 0.2 * SIDE**2 * field(x, y, year)
        rows.append((catch, tows, biomass / 1000))
    catch, tows, biomass = np.mean(rows[SETTLED:], axis=0)
    return np.array([catch / tows, biomass])


def test_cpue_and_biomass_agree_with_brute_force_and_with_a_finer_mesh():
    coarse, design = ours(150)
    exact = brute_force(design.species[0])
    print(
        "against brute force",
        coarse / exact - 1,
        "halved spacing",
        (fine := ours(600)[0]) / coarse - 1,
    )
    assert coarse == pytest.approx(exact, rel=0.03)
    assert fine == pytest.approx(coarse, rel=0.03)
    assert ours(150, "node")[0][0] < 0.9 * exact[0]  # so the comparison can tell the models apart
