import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialsim import Closure
from spatialsim.biology import cycles
from spatialsim.biology.sized.equilibrium import settled_numbers
from spatialsim.biology.sized.rates import SizeRates

pytestmark = pytest.mark.unit


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(1, 5), st.sampled_from([1, 40]), st.booleans())
def test_settled_numbers_are_where_many_cycles_take_them(seed, steps, places, shrinks):
    random = np.random.default_rng(seed)
    growth = np.tril(random.random((6, 6)), shrinks)
    growth /= growth.sum(axis=0)
    survival, settlement = random.uniform(0, 0.8, (steps, 6, places)), random.random((steps, 6))
    numbers, path = np.zeros((6, places)), []
    for step in np.tile(np.arange(steps), 150):
        path.append(numbers)
        numbers = growth @ (survival[step] * numbers) + settlement[step, :, None]
    settled = settled_numbers(SizeRates(np.full(6, 0.8), growth, settlement), survival / 0.8)
    np.testing.assert_allclose(settled, path[-steps:], 1e-9)


def windows(closures, years=12, history=0):
    """For each year, the first and last year by which it is judged."""
    marked = [(Closure(areas=["a"], **keys), np.ones(1, bool)) for keys in closures]
    found = [(year, year) for year in range(1, years + 1)]
    rests = [cycles.rest(marked, year, 1) for year in range(1, years + 1)]
    for _, judged, window in cycles.cycles(rests, history):
        found[judged] = [(window.start + 1, window.stop)] * (judged.stop - judged.start)
    return found


@pytest.mark.parametrize("history", [0, 1, 2, 4, 7])
def test_every_managed_year_of_a_schedule_is_judged_by_one_whole_cycle(history):
    found = windows([{"closed_years": 3, "open_years": 2}], 16, history)[history:]
    assert all(last - first == 4 and first > history for first, last in found)


def test_repeated_closures_are_a_rotation_and_a_single_one_is_not():
    once = {"first_year": 2, "last_year": 3}
    assert windows([once]) == [(year, year) for year in range(1, 13)]
    twice = windows([once, {"first_year": 7, "last_year": 8}])
    assert twice == [(1, 1)] + [(2, 6)] * 5 + [(7, 11)] * 5 + [(12, 12)]
