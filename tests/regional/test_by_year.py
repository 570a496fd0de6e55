"""Biology from length curves, and shares and effects that differ by year, stock and season."""

import numpy as np
import pytest

from spatialsim import InputError
from worlds import REGIONAL, loop, simulate, whole

GROWTH = {"linf_mm": 800, "k_per_year": 0.25, "t0_years": -0.5}
BY_LENGTH = {
    "life_history": "unset",
    "growth": GROWTH,
    "weight": {"a_kg": 1e-8, "b": 3},
    "maturity": {"l50_mm": 400, "l95_mm": 500},
    "natural_mortality_per_year": 0.3,
}
ONE_STOCK = {"population": "one-stock", "movement": "unset", "stocks": {"S": "unset"}}


def test_weight_maturity_and_selectivity_follow_each_regions_lengths():
    settings = {
        "regional.biology": BY_LENGTH,
        "regional.recruit_age": 2,
        "regional.region_biology.S.growth": GROWTH | {"linf_mm": 600},
        "regional.fleets.S.selectivity": {"a50": "unset", "l50_mm": 350, "l95_mm": 450},
    }
    model = simulate(REGIONAL, settings)
    data = model.observations("")
    lengths = np.outer([800, 600], 1 - np.exp(-0.25 * (np.arange(2, 8) + 0.5)))
    assert data.spawning_weight[0] == pytest.approx(1e-8 * lengths**3)
    assert data.maturity[0] == pytest.approx(1 / (1 + 19 ** ((400 - lengths) / 100)))
    selected = 1 / (1 + 19 ** ((350 - lengths[1]) / 100))
    f = model.records[0].rates.fishing_mortality[1]
    assert f == pytest.approx(0.2 * selected / selected.max())


@pytest.mark.parametrize(
    ("biology", "message"),
    [({"weight": {"a_kg": 1e-8}}, "add biology.growth"), ({"growth": GROWTH}, "changes nothing")],
)
def test_a_length_curve_and_growth_need_each_other(biology, message):
    with pytest.raises(InputError, match=message):
        simulate(REGIONAL, {"regional.biology": biology})


def test_recruits_settle_by_each_years_shares_and_perfect_knowledge_knows_next_years():
    north = [0.9] * 5 + [0.2] * 7 + [0.95]
    shares = {"N": north, "S": [1 - share for share in north]}
    settings = {
        "regional": ONE_STOCK,
        "regional.stocks.N": {"recruit_shares": shares, "numbers_variation": "unset"},
        "regional.fleets.N.selectivity": 1,
        "regional.fleets.S.selectivity": 1,
        "procedures.managed": {"rule": {"f": 0.4, "share": 1}, "interval_years": 1},
    }
    series = loop(REGIONAL, settings)["timeseries"].query("procedure == 'managed'")
    settled = whole(series, "N")["recruitment"] / whole(series)["recruitment"]
    assert settled.tolist() == pytest.approx([*north, 0.95, 0.95, 0.95])
    assert whole(series, "N")["f"][12] == pytest.approx(0.4 / 2, rel=1e-6)


def test_movement_effects_are_independent_between_stocks_and_seasons_only_if_asked():
    def log_odds(by):
        movement = {"rates": "unset", "preset": "everywhere", "variation": {"sd": 0.5}}
        settings = {"population": "natal-homing", "seasons": 4, "movement": movement | by}
        model = simulate(REGIONAL, {"regional": settings, "years.history": 900}, years=0)
        leaving = model._deviations.rates.movement[:, :, 1:3, 0, 0, 1].reshape(-1, 4)
        return np.log(leaving / (1 - leaving)).T

    both = log_odds({"variation_by": ["stock", "season"]})
    assert both.std(axis=1) == pytest.approx(0.5, rel=0.1)
    assert np.corrcoef(both) == pytest.approx(np.eye(4), abs=0.12)
    by_stock = np.corrcoef(log_odds({"variation_by": ["stock"]}))
    assert by_stock == pytest.approx(np.kron(np.eye(2), np.ones((2, 2))), abs=0.12)
    assert np.corrcoef(log_odds({})) == pytest.approx(1)


def test_sample_sizes_may_be_by_year():
    model = simulate(REGIONAL, {"regional.surveys.N.sample_size": [0, 10, 40]})
    ages = model.observations("").surveys[0].ages
    assert not ages.sampled[0] and ages.sample_size[1:].tolist() == [10] + [40] * 10
    assert 10 * ages.proportions[1] == pytest.approx(np.rint(10 * ages.proportions[1]))


@pytest.mark.slow
def test_with_coupled_recruitment_an_unfished_stock_averages_its_unfished_ssb():
    field = {"sd": 0.12, "year_correlation": 0.6, "age_correlation": 0.7}
    stock = {"coupled_recruitment": True, "numbers_variation": field, "recruitment": {"sd": 0.3}}
    settings = {
        "regional": {"movement": "unset", "stocks": dict.fromkeys("NS", stock)},
        "regional.fleets": {name: {"history_f": 0} for name in "NS"},
        "years": {"history": 1000, "feedback": 0},
    }
    truths = [whole(simulate(REGIONAL, settings, replicate=n).truth())[30:] for n in range(1, 9)]
    mean = np.mean([truth["ssb"] for truth in truths])
    assert mean == pytest.approx(truths[0]["ssb_unfished"].iloc[0], rel=0.05)
