"""With all its noise on, the regional model is the judge of its own reference points.

SPATIALSIM_WORLDS sets the number of random worlds, and `pytest -rP` shows what each gave.
"""

import numpy as np
import pandas as pd
import pytest

from fixtures.calm_regions import CALM
from fixtures.random_worlds import WORLDS
from spatialsim.api.running import check
from spatialsim.api.scenarios import load
from worlds import REGIONAL, loop, simulate, whole

YEARS = 1000
CLOSURES = [[{"areas": ["N"], "closed_years": 3, "open_years": 2}], [], [{"areas": ["N"]}]]


def noisy_regions(seed, curve):
    random = np.random.default_rng(seed)
    between = random.uniform

    def variation(most_sd, most_correlation):
        correlations = {f"{by}_correlation": between(0, most_correlation) for by in ("year", "age")}
        return {"sd": between(0.3, 1) * most_sd} | correlations

    recruitment = {"sd": between(0.3, 0.7), "year_correlation": between(0, 0.4), "curve": curve}
    recruitment |= {} if curve == "mean" else {"steepness": between(0.55, 0.9)}
    stock = {"recruitment": recruitment, "numbers_variation": variation(0.2, 0.3)}
    links = [{"to": to, "coefficients": [0.2]} for to in ("recruitment", "natural-mortality")]
    return {
        "seed": seed,
        "regional.bias_correction": bool(seed % 2),
        "regional.stocks": dict.fromkeys("NS", stock),
        "regional.mortality_variation": variation(0.3, 0.6),
        "regional.covariates.warmth": {"mean": 0.5, "sd": 0.5, "correlation": 0.3, "links": links},
    }


def histories(settings, f, replicates):
    settings = settings | {f"regional.fleets.{name}.history_f": f for name in "NS"}
    settings["years"] = {"history": YEARS, "feedback": 0}
    models = (simulate(REGIONAL, settings, replicate=n + 1) for n in range(replicates))
    return pd.concat(whole(model.truth())[50:] for model in models)


@pytest.mark.slow
@pytest.mark.parametrize("seed", WORLDS)
def test_unfished_regions_average_their_unfished_ssb(seed):
    truth = histories(noisy_regions(seed, ["beverton-holt", "mean", "ricker"][seed % 3]), 0, 4)
    print(share := (truth["ssb"] / truth["ssb_unfished"]).mean())
    assert share == pytest.approx(1, abs=0.05)
    assert truth["ssb_unfished_dynamic"].to_numpy() == pytest.approx(truth["ssb"])


@pytest.mark.parametrize("seed", WORLDS)
def test_with_no_curve_spr_averages_the_share_of_ssb_that_is_left(seed):
    closed = {"regional.closures": CLOSURES[seed % 3]}
    truth = histories(noisy_regions(seed, "mean") | closed, 0.2 + 0.1 * (seed % 4), 2)
    left = truth["ssb"].mean() / truth["ssb_unfished_dynamic"].mean()
    print(truth["spr"].mean() - left, left)
    assert truth["spr"].mean() == pytest.approx(left, abs=0.02)


def test_deviations_in_survival_count_at_their_mean_unless_a_paper_is_followed():
    """With independent deviations, the mean is that of an M lower by half their variance."""

    def first_year(changes):
        return whole(loop(REGIONAL, CALM | {"years.feedback": 1} | changes)["timeseries"]).iloc[0]

    def with_m(mortality):
        return {
            "regional.biology.natural_mortality_per_year": mortality,
            "regional.spawning_time": 0,
        }

    noisy = with_m(0.2) | {f"regional.stocks.{name}.numbers_variation.sd": 0.3 for name in "NS"}
    as_a_paper = noisy | {"metrics.reference_points": "deterministic"}
    for found, expected in ((noisy, with_m(0.2 - 0.045)), (as_a_paper, with_m(0.2))):
        for column in ("ssb_unfished", "f_reference"):
            assert first_year(found)[column] == pytest.approx(first_year(expected)[column], 1e-5)


def test_deviations_that_outweigh_mortality_are_a_warning():
    wild = {"regional.stocks.N.numbers_variation": {"sd": 0.5, "year_correlation": 0.8}}
    assert "no steady mean" in " ".join(check(load(REGIONAL, wild)))
