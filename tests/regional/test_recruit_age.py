"""Recruits come from the spawners of their own birth year."""

import numpy as np
import pytest

from fixtures.exported_fits import any_fit
from spatialsim import InputError, Quotas
from spatialsim.api.fitting import export
from spatialsim.biology.projection import project
from worlds import REGIONAL, simulate, whole

ALPHA, BETA, YEARS = 3.0, 1e-4, 12
MATURITY = [0, 0.3, 0.8, 1, 1, 1]


def world(age, **changes):
    curve = {"curve": "ricker", "alpha": ALPHA, "beta": BETA, "mean": "unset", "sd": 0}
    settings = {
        "regional.recruit_age": age,
        "regional.spawning_time": 0.5,
        "regional.biology.maturity": MATURITY,
    }
    for name in "NS":
        settings[f"regional.stocks.{name}"] = {"recruitment": curve, "numbers_variation": "unset"}
    return simulate(REGIONAL, settings | changes)


@pytest.mark.parametrize("age", [0, 1, 3])
def test_the_simulator_and_its_projections_follow_the_curve_at_that_lag(age):
    model = world(age)
    stock = model.true_stock()
    future = project(stock, [None] * 4, [1000.0, 2500.0, 300.0, 900.0])
    for catch in future.catch:
        model.advance(Quotas(catch={"fish": catch}))
    ssb, recruits = model.true_stock().ssb, model.true_stock().recruits
    parents = ssb[np.maximum(np.arange(1, len(ssb)) - age, 0)]
    np.testing.assert_allclose(recruits[1:], ALPHA * parents * np.exp(-BETA * parents), rtol=1e-8)
    np.testing.assert_allclose(future.ssb, ssb[YEARS:], rtol=1e-6)
    np.testing.assert_allclose(future.recruits, recruits[YEARS:], rtol=1e-6)


@pytest.mark.parametrize("age", [0, 3])
def test_the_unfished_twin_has_the_same_lag(age):
    idle = {f"regional.fleets.{name}.history_f": 0 for name in "NS"}
    start = {f"regional.stocks.{name}.first_recruits": 500 for name in "NS"}
    truth = whole(world(age, **idle, **start).truth())
    np.testing.assert_allclose(truth["ssb_unfished_dynamic"], truth["ssb"], rtol=1e-8)


@pytest.mark.parametrize("age", [0, 3])
def test_an_exported_fit_keeps_the_lag(age, tmp_path):
    fit = any_fit({"recruitment": "ricker"}, world(age).observations(""))
    assert not any("cannot replay" in note for note in export(fit, tmp_path))
    model = simulate(tmp_path)
    assert model.observations("").recruit_age == age
    np.testing.assert_allclose(whole(model.truth())["ssb"], fit.ssb, rtol=1e-8)


def test_recruits_cannot_spawn_themselves():
    with pytest.raises(InputError, match="would spawn themselves"):
        world(0, **{"regional.biology.maturity": [0.1, *MATURITY[1:]]})
