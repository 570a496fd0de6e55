"""The stages between a rule and the fleets. Each takes orders, and gives new ones."""

from collections.abc import Callable

import numpy as np

from spatialsim.arrays import Array
from spatialsim.loop.path.orders import CATCH, TOWS, Orders, pool_shares, pool_totals
from spatialsim.scenario.management.procedure import Implementation, Procedure
from spatialsim.streams import mean_one_lognormal

Random = Callable[..., np.random.Generator]  # for a purpose, a year and perhaps an area


def _within_limits(total: Array, last: Array, keys: Procedure) -> Array:
    """A closed fishery may reopen at any level."""
    if keys.max_increase is not None:
        total = np.where(last > 0, np.minimum(total, last * (1 + keys.max_increase)), total)
    if keys.max_decrease is not None:
        total = np.maximum(total, last * (1 - keys.max_decrease))
    return total


def limit_on_change(orders: Orders, keys: Procedure, *, before: Array, usual: Array) -> Orders:
    """Each area's total catch, and each gear's effort there, within the change that is allowed.

    before: [area, fleet, unit], the year before's amounts. usual: [area, fleet], the weights by
    which a total is shared if the rule advised nothing.
    """
    if keys.max_increase is None and keys.max_decrease is None:
        return orders
    is_limited = orders.is_limited
    by_year = []
    pools = np.zeros_like(orders.pools)
    pools[..., TOWS] = orders.gears
    for advised in orders.amounts:
        last = pool_totals(before * is_limited, pools)
        total = _within_limits(pool_totals(advised, pools), last, keys)
        shares = pool_shares(pools, advised, usual[..., None] * is_limited, 1.0 * is_limited)
        before = np.where(is_limited, total * shares, np.nan)
        by_year.append(before)
    return orders.with_amounts(np.array(by_year))


def closed_ground(orders: Orders, *, is_open: Array, open_share: Array) -> Orders:
    """The orders without what is forgone. This is the only stage that takes anything away for a
    closure.

    is_open: [year, area, fleet]. A pool that has no open fleet loses everything.
    open_share: in the same form, the share of the stock outside the closures whose catch the rule
    forgoes.
    """
    has_ground = pool_totals(1.0 * is_open[..., None] * orders.is_limited, orders.pools) > 0
    return orders.with_amounts(orders.amounts * has_ground * open_share[..., None])


def shares(orders: Orders, *, is_open: Array, weights: Array | None, unadvised: Array) -> Orders:
    """Each pool's total among its open fleets, by these weights [area, fleet] or else as advised.

    unadvised: [year, area, fleet], the landings of the fleets that go on outside the advice.
    """
    may_take = 1.0 * is_open[..., None] * orders.is_limited
    wanted = orders.amounts if weights is None else weights[..., None]
    parts = pool_shares(orders.pools, wanted * may_take, may_take)
    amounts = np.where(orders.is_limited, parts * pool_totals(orders.amounts, orders.pools), np.nan)
    amounts[..., CATCH] += unadvised
    return orders.with_amounts(amounts)


def multipliers(keys: Implementation, random: np.random.Generator, count: int) -> Array:
    """The implementation errors of so many amounts. They are never negative."""
    if keys.error == "lognormal":
        error = mean_one_lognormal(random.standard_normal(count), keys.spread)
    elif keys.error == "normal":
        error = 1 + keys.spread * random.standard_normal(count)
    else:
        error = 1 + keys.spread * random.uniform(-1, 1, count)
    return np.asarray(keys.factor * np.maximum(error, 0))


def implementation(orders: Orders, keys: Implementation, random: Random) -> Orders:
    """Each fleet's catch, and each gear's effort, times its error for the year and the area. Ground
    that is made of whole regions has their errors, whatever it is called."""
    if not keys.spread:
        return orders.with_amounts(keys.factor * orders.amounts)
    amounts = orders.amounts.copy()
    gears = orders.gears
    for n, year in enumerate(orders.years.tolist()):
        for place, area in enumerate(orders.areas):
            name = (area.name,) if area.cuts_regions else ()
            catch = multipliers(keys, random("implementation", year, *name), len(gears))
            effort = multipliers(keys, random("effort", year, *name), len(gears))
            tows_here = orders.is_limited[place, :, TOWS]
            first_of_gear = ((gears[:, None] == gears) & tows_here).argmax(axis=1)
            amounts[n, place] *= np.column_stack([catch, effort[first_of_gear]])
    return orders.with_amounts(amounts)
