import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from spatialsim.biology import seasons
from spatialsim.biology.seasons import Geography, YearRates

pytestmark = pytest.mark.unit


def random_world(seed, regions, ages, simultaneous):
    random = np.random.default_rng(seed)
    lengths = tuple(random.dirichlet([3, 3, 3]))
    active = tuple(tuple(random.random(3) < 0.7) for _ in range(regions))
    places = tuple(range(regions))
    geography = Geography(regions, (0,), (places,), places, active, lengths, random.random())
    moves = random.dirichlet(np.ones(regions), (1, 3, ages, regions))
    pair = (None, 4 * (moves - np.eye(regions))) if simultaneous else (moves, None)
    mortality, fishing = (
        random.uniform(0.05, 1, (1, regions, ages)),
        2 * random.random((regions, ages)),
    )
    return geography, YearRates(mortality, fishing, None, None, None, *pair)


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(2, 11), st.booleans())
def test_fates_match_a_markov_chain_with_absorbing_catches(seed, regions, ages, simultaneous):
    geography, rates = random_world(seed, regions, ages, simultaneous)
    fate, age, alive = seasons.fates(geography, rates), seed % ages, slice(regions)
    year = np.eye(2 * regions)
    for season, length in enumerate(geography.season_lengths):
        fishing = rates.fishing_mortality[:, age] * np.array(geography.fleet_seasons)[:, season]
        generator, after = np.zeros_like(year), np.eye(2 * regions)
        generator[alive] = np.hstack(
            [-np.diag(fishing + rates.natural_mortality[0, :, age]), np.diag(fishing)]
        )
        if simultaneous:
            generator[alive, alive] += rates.movement_rates[0, season, age]
        else:
            after[alive, alive] = rates.movement[0, season, age]
        year = year @ expm(generator * length) @ after
    np.testing.assert_allclose(fate.survival[0, ..., age], year[alive, alive], atol=1e-10)
    np.testing.assert_allclose(fate.caught[0, ..., age], year[alive, regions:], atol=1e-10)


@pytest.mark.parametrize(("regions", "ages"), [(1, 2), (1, 9), (2, 3), (3, 10), (4, 17)])
def test_the_plus_group_settles_where_many_years_take_it(regions, ages):
    survival = seasons.fates(*random_world(ages, regions, ages, False)).survival
    recruits, numbers = np.arange(1.0, regions + 1)[None], np.zeros((1, regions, ages))
    for _ in range(600):
        numbers = seasons.grow_older(seasons.carry(numbers, survival))
        numbers[..., 0] = recruits
    np.testing.assert_allclose(seasons.equilibrium_numbers(survival, recruits), numbers)


def test_full_f_is_the_maximum_over_ages_of_the_fleets_sum():
    assert seasons.full_fishing_mortality(np.array([[0.1, 0.4, 0], [0.2, 0.3, 0.5]])) == 0.7
