"""Reference points: one F for the whole system, with movement."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.seasons import Geography, YearRates
from spatialsim.biology.stock import AgeStock, fished_at

HIGHEST_F = 10.0  # per year, for each fleet
LEAST_RECRUITS = 0.5  # of the unfished, below which a stock is no standard of health
LEAST_REFERENCE_WARNING = (
    "so the reference SSB is taken as that from half the unfished recruits; raise "
    'metrics.spr_percent, or set metrics.reference = "msy"'
)

MOST_SWEEPS = 200

# Given a function and the highest F, it gives the root. With several highest Fs, it gives several.
Solve = Callable[[Callable[[AnyArray], AnyArray], AnyArray], AnyArray]


def find_f(excess: Callable[[AnyArray], AnyArray], highest: float) -> float:
    """The F from 0 to `highest` at which a falling function is zero, or else the nearer end."""
    from scipy.optimize import brentq

    excess = cache(excess)  # Brent's method would ask again for the ends
    low = 0.0
    high = min(0.5, highest)
    while excess(high) > 0:
        if high == highest:
            return highest
        low = high
        high = min(2 * high, highest)
    if low == 0 and not excess(0.0) > 0:
        return 0.0
    return float(brentq(excess, low, high, xtol=1e-12, rtol=1e-11))


def solve_for_f(excess: Callable[[AnyArray], AnyArray], highest: AnyArray) -> AnyArray:
    """Finds one F as `find_f` does; or several, each of which lowers its own excess, and which are
    found in turn until none moves."""
    if not np.ndim(highest):
        return find_f(excess, highest)
    f = np.zeros(len(highest))

    def own_excess(n: int, value: float) -> float:
        return float(excess(np.where(np.arange(len(f)) == n, value, f))[n])

    for _ in range(MOST_SWEEPS):
        before = f.copy()
        for n in np.flatnonzero(highest).tolist():
            f[n] = find_f(partial(own_excess, n), highest[n])
        if np.allclose(f, before, rtol=1e-8, atol=1e-9):
            return f
    raise ValueError("the Fs of the fleets or regions did not settle")


def rise_of(catch: Callable[[AnyArray], AnyArray]) -> Callable[[AnyArray], AnyArray]:
    """A function of F that is zero at the highest catch.

    The small constant makes a collapsed stock, whose catch is flat at zero, count as falling.
    """
    return lambda f: catch(f + 1e-4) - catch(f - 1e-4) - 1e-300


def f_of_most_catch(catch: Callable[[float], float], highest: float) -> float:
    """The highest point of a yield curve, which may have a cliff or a second peak."""
    from scipy.optimize import minimize_scalar

    trials = np.append(0, np.geomspace(highest / 2000, highest, 24))
    catches = [catch(f) for f in trials]
    best = int(np.argmax(catches))
    bracket = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    found = minimize_scalar(lambda f: -catch(f), bounds=bracket, options={"xatol": 1e-6})
    return float(found.x if -found.fun > catches[best] else trials[best])


def equivalent_f(spr: Array, curve_f: Array, curve_spr: Array) -> Array:
    """The F at which a falling curve of relative spawners per recruit takes these values."""
    from scipy.interpolate import PchipInterpolator

    loss = 1 / np.maximum(curve_spr, 1e-12)  # nearly straight in F
    rising = np.append(True, loss[1:] > np.maximum.accumulate(loss)[:-1] + 1e-12)
    if rising.sum() < 2 or not np.isfinite(loss).all():
        return np.full(np.shape(spr), np.nan)
    wanted = np.clip(1 / np.maximum(spr, 1e-12), loss[0], loss[rising][-1])
    return np.asarray(PchipInterpolator(loss[rising], curve_f[rising])(wanted))


def least_reference_ssb(spr: AnyArray, unfished_ssb: AnyArray) -> AnyArray:
    """The floor under a reference SSB. At a low steepness, FX% leaves a collapsed stock, against
    which any would pass as rebuilt."""
    return LEAST_RECRUITS * spr * unfished_ssb


def is_least_reference(ssb: AnyArray, spr: AnyArray, unfished_ssb: AnyArray) -> AnyArray:
    return ssb <= (1 + 1e-9) * least_reference_ssb(spr, unfished_ssb)


def f_curve(highest: float) -> Array:
    """The values of F at which to trace a curve for `equivalent_f`."""
    return np.append(0, np.geomspace(0.01, highest, 30))


@dataclass(frozen=True, eq=False)
class ReferencePoints:
    """A full F, and the equilibrium SSB [stock] and catch [fleet] that it gives.

    averaged_years: the first and last year behind the biology and the pattern of F.
    f_by_region: if each region has its own. Then `multipliers` [fleet] of the recent pattern give
    it.
    """

    name: str
    f: AnyArray
    ssb_by_stock: AnyArray
    catch_by_fleet: AnyArray
    averaged_years: tuple[int, int]
    ssb_by_region: AnyArray = None
    f_by_region: AnyArray = None
    multipliers: AnyArray = None

    @property
    def as_projected(self) -> AnyArray:
        """What a projection takes, to fish at this point."""
        return self.f if self.multipliers is None else self.multipliers

    @property
    def ssb(self) -> AnyArray:
        return self.ssb_by_stock.sum()


def per_recruit(
    geography: Geography, rates: YearRates, survival_multiplier: AnyArray = None
) -> tuple[AnyArray, AnyArray]:
    """SSB [recruit's stock, s, r] and catch [recruit's stock, f] over the life of one recruit."""
    fate = seasons.fates(geography, rates)
    recruit = seasons.settle(geography, rates, np.eye(geography.stocks))[..., 0]
    survival = fate.survival
    if survival_multiplier is not None:
        survival = survival * survival_multiplier[:, None]
    numbers = seasons.equilibrium_numbers(survival, recruit)
    return (
        seasons.spawning_biomass(geography, rates, fate, numbers),
        seasons.catch_weight(rates, fate, numbers),
    )


def per_recruit_at(stock: AgeStock, years: int) -> Callable[[AnyArray], tuple[AnyArray, AnyArray]]:
    """The amounts per recruit as a function of the full F, under the mean rates of the last
    years."""
    recent = stock.recent_rates(years)

    def at(f: AnyArray) -> tuple[AnyArray, AnyArray]:
        rates = fished_at(recent, f)
        if stock.as_sizes_respond:
            full_f = seasons.full_fishing_mortality(rates.fishing_mortality) if np.ndim(f) else f
            rates = stock.as_sizes_respond(rates, full_f, years)
        return per_recruit(stock.geography, rates, stock.survival_multiplier)

    return at


def equilibrium_recruits(stock: AgeStock, ssb_per_recruit: AnyArray) -> AnyArray:
    """The recruits [s] that replace themselves, given SSB per recruit [recruit's stock, s]."""
    if stock.curve == "mean":
        return stock.recruits.mean(axis=0)
    recruits = recruitment.replacing_recruits(
        stock.curve, ssb_per_recruit.sum(axis=0), stock.alpha, stock.beta
    )
    geography = stock.geography
    moves = stock.rates.movement is not None or stock.rates.movement_rates is not None
    if moves and (geography.groups < geography.stocks or geography.strays_spawn):
        for _ in range(80):  # stocks supply each other's spawners, so there is no closed form
            supplied = recruits @ ssb_per_recruit
            implied = recruitment.recruits(stock.curve, supplied, stock.alpha, stock.beta)
            recruits = 0.3 * recruits + 0.7 * implied
    return recruits


def points_at(
    name: str, stock: AgeStock, years: int, f: AnyArray, recruits: AnyArray = None
) -> ReferencePoints:
    """The equilibrium at a full F, with these recruits [s] or else with those of the curve."""
    ssb, catch = per_recruit_at(stock, years)(f)
    if recruits is None:
        recruits = equilibrium_recruits(stock, ssb.sum(axis=-1))
    ssb = (recruits[:, None, None] * ssb).sum(axis=0)
    span = int(stock.years[-years:][0]), int(stock.years[-1])
    return ReferencePoints(name, f, ssb.sum(axis=1), recruits @ catch, span, ssb.sum(axis=0))


def spr_points(
    stock: AgeStock,
    percent: float = 40,
    years: int = 5,
    recruitment_years: int | None = None,
    weights: AnyArray = None,
    solve: Solve = find_f,
) -> ReferencePoints:
    """FX%: Σ w SPR(F) = X% of Σ w SPR(0). The weights [s] default to mean recruitment."""
    at = per_recruit_at(stock, years)
    recruits = stock.recruits[-(recruitment_years or len(stock.years)) :].mean(axis=0)
    weights = recruits + 1e-300 if weights is None else weights
    weights = weights / weights.sum()

    def spawners(f: AnyArray) -> AnyArray:
        return weights @ at(f)[0].sum(axis=(1, 2))

    unfished = spawners(0.0)

    def excess(f: AnyArray) -> AnyArray:
        """The inverse of spawners per recruit is nearly straight in F, so few trials are needed."""
        return 100 / percent - unfished / (spawners(f) + 1e-100 * unfished)

    f = solve(excess, HIGHEST_F * stock.geography.regions)
    return points_at(f"F{percent:g}%", stock, years, f, recruits)


def msy_points(stock: AgeStock, years: int = 5, solve: Solve = find_f) -> ReferencePoints:
    """The F of the highest total equilibrium catch. With no stock-recruit curve this is Fmax."""
    at = per_recruit_at(stock, years)

    def total_catch(f: AnyArray) -> AnyArray:
        ssb, catch = at(f)
        return (equilibrium_recruits(stock, ssb.sum(axis=-1)) @ catch).sum()

    f = solve(rise_of(total_catch), HIGHEST_F * stock.geography.regions)
    return points_at("FMSY", stock, years, f)
