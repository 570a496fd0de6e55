"""With all its noise on, the simulator is the judge of its own reference points.

SPATIALSIM_WORLDS sets the number of random worlds, and `pytest -rP` shows what each gave.
"""

import numpy as np
import pytest

import spatialsim
from fixtures.random_worlds import WORLDS
from spatialsim.scenario.management.procedure import Reference
from worlds import PLAIN_BED, SEABED, loop, simulate, whole

SPECIES = "seabed.species.scallop"
THIRDS = {
    name: {"polygon": [[x, -1], [x + 20_000, -1], [x + 20_000, 40_001], [x, 40_001]]}
    for name, x in (("West", 0), ("Middle", 20_000))
}
IN_TURN = [
    {"areas": [name], "first_year": 2 + 2 * n, "closed_years": 4, "open_years": 2}
    for n, name in enumerate(["West", "Middle", "East"])
]
CLOSURES = [IN_TURN, [], [{"areas": ["West"]}], [{"areas": ["West"], "months": [1, 2, 3, 4, 5, 6]}]]


def noisy_bed(seed):
    random = np.random.default_rng(seed)
    between = random.uniform

    def field(least_sd, most_sd):
        drawn = {"range_km": between(12, 20), "log_sd": between(least_sd, most_sd)}
        return drawn | {"time_correlation": between(0, 0.7)}

    corners = [[0, 0], [60_000, 0], [60_000, 40_000], [0, 40_000]]
    crowding = {"added_per_year": 0.3, "at_per_m2": 0.1, "below_mm": 70}
    return {
        "seed": seed,
        "years.history": 1,
        "seabed": {
            "steps_per_year": 2,
            "burn_in_years": 30,
            "depletion": str(random.choice(["cell", "node"])),
            "ground": {"outline": {"polygon": corners}, "nodes": 150, "cell_area_m2": 300_000},
            "regions": THIRDS,
            "recruitment_field": field(0.6, 1.3),
            "mortality_field": field(0.1, 0.6),
            "mortality_series": {"log_sd": between(0, 0.15)},
            "die_offs": [{"killed": 0.6, "yearly_probability": between(0, 0.3), "radius_km": 10}],
            "surveys": "unset",
        },
        SPECIES: {
            "sizes": 10,
            "ages": 2,
            "growth": {"k_per_year": between(0.3, 0.6)},
            "natural_mortality_per_year": between(0.2, 0.4),
            "recruitment": {"unfished_biomass_t": "unset", "unfished_per_m2": 0.1},
        }
        | ({"density_dependence": crowding} if seed % 5 == 4 else {}),
        "seabed.fleets.dredge.targeting.power": between(0, 3),
        "procedures.perfect.apportionment.by": "none",
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", WORLDS)
def test_an_unfished_bed_averages_its_unfished_ssb(seed):
    random = np.random.default_rng([seed, 1])
    recruitment = {"steepness": random.uniform(0.5, 1), "dispersal_km": random.uniform(3, 30)}
    world = noisy_bed(seed) | {f"{SPECIES}.recruitment": recruitment, "years.history": 1000}
    unfished = {"seabed.fleets.dredge.catches.scallop.history_f": 0, "years.feedback": 0}
    truth = whole(simulate(PLAIN_BED, world | unfished).truth())
    print(share := (truth["ssb"] / truth["ssb_unfished"]).mean())
    assert share == pytest.approx(1, abs=0.05)
    assert truth["ssb_unfished_dynamic"].to_numpy() == pytest.approx(truth["ssb"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", WORLDS)
def test_at_a_steepness_of_one_spr_averages_the_share_of_ssb_that_is_left(seed):
    f = np.random.default_rng([seed, 2]).uniform(0.2, 0.6)
    procedure = {"rule": {"f": f}, "closures": CLOSURES[seed % len(CLOSURES)]}
    settings = noisy_bed(seed) | {"procedures.perfect": procedure, "years.feedback": 150}
    late = whole(loop(PLAIN_BED, settings)["timeseries"]).tail(132)
    left = late["ssb"].mean() / late["ssb_unfished_dynamic"].mean()
    print(late["spr"].mean() - left, left)
    assert late["spr"].mean() == pytest.approx(left, abs=0.02)


def test_the_twin_is_the_same_under_every_procedure_and_is_what_no_fishing_gives():
    crowded = {f"{SPECIES}.density_dependence": {"added_per_year": 0.3, "at_per_m2": 0.2}}
    crowded[f"{SPECIES}.recruitment"] = {"steepness": 0.6, "spawning_month": 8}
    series = loop(SEABED, crowded)["timeseries"]
    unfished = crowded | {"seabed.fleets.dredge.catches.scallop.history_f": 0}
    expected = simulate(SEABED, unfished, years=8).truth()["ssb"].to_numpy()
    for _, rows in series.groupby("procedure"):
        assert rows["ssb_unfished_dynamic"].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_deterministic_reference_points_are_those_of_the_bed_without_its_noise():
    def levels(**changes):
        world = noisy_bed(0) | {f"{SPECIES}.recruitment.steepness": 0.6} | changes
        model = spatialsim.start(spatialsim.load(PLAIN_BED, world | {"seabed.burn_in_years": 0}))
        return model.yardstick("scallop", Reference())["all"]

    noises = "recruitment_field", "mortality_field", "mortality_series", "die_offs"
    quiet = levels(**{f"seabed.{name}": "unset" for name in noises})
    assert levels(**{"metrics.reference_points": "deterministic"}) == pytest.approx(quiet)
    assert levels() != pytest.approx(quiet, rel=0.01)
