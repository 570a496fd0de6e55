"""Stock-recruit curves, and habitat for recruits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.biology.sized.replaced import UserRate
from spatialsim.errors import InputError

DEPLETIONS = np.geomspace(1e-6, 3, 400)  # at which a user's curve is searched


def beverton_holt(spawners: AnyArray, alpha: AnyArray, beta: AnyArray) -> AnyArray:
    """R = α S / (1 + β S)"""
    return alpha * spawners / (1 + beta * spawners)


def ricker(spawners: AnyArray, alpha: AnyArray, beta: AnyArray) -> AnyArray:
    """R = α S exp(−β S)"""
    return alpha * spawners * namespace(spawners, beta).exp(-beta * spawners)


def recruits(curve: str, spawners: AnyArray, alpha: AnyArray, beta: AnyArray) -> AnyArray:
    """Recruits from the biomass that spawned them. About a "mean", they are α whatever it was."""
    if curve == "mean":
        return alpha + 0 * spawners
    return {"beverton-holt": beverton_holt, "ricker": ricker}[curve](spawners, alpha, beta)


def parents(ssb: AnyArray, recruit_age: int) -> AnyArray:
    """The SSB that spawned each year's recruits, from SSB [year, ...]. The first year's stands in
    for earlier ones."""
    return namespace(ssb).concatenate([*[ssb[:1]] * recruit_age, ssb])[: len(ssb)]


def next_parents(ssb: Sequence[AnyArray], recruit_age: int) -> AnyArray:
    """The SSB that spawned next year's recruits, from each year's so far. Those of age 0 are not
    yet spawned, so the last year's is a first guess."""
    return ssb[max(len(ssb) - max(recruit_age, 1), 0)]


def replacing_recruits(
    curve: str, ssb_per_recruit: AnyArray, alpha: AnyArray, beta: AnyArray
) -> AnyArray:
    """The equilibrium of a curve: zero if the stock cannot replace itself."""
    xp = namespace(ssb_per_recruit, alpha)
    gain = xp.maximum(alpha * ssb_per_recruit, 1.0)
    return (xp.log(gain) if curve == "ricker" else gain - 1) / (
        beta * xp.maximum(ssb_per_recruit, 1e-200)
    )


def from_steepness(
    curve: str, steepness: float, unfished: float, ssb_per_recruit: float
) -> tuple[float, float]:
    """α and β from steepness, unfished recruits and unfished SSB per recruit."""
    if curve == "ricker":
        gain = (5 * steepness) ** 1.25
        return gain / ssb_per_recruit, float(np.log(gain)) / (unfished * ssb_per_recruit)
    gain = 4 * steepness / max(1 - steepness, 1e-15)
    return gain / ssb_per_recruit, (gain - 1) / (unfished * ssb_per_recruit)


@dataclass(frozen=True)
class RelativeCurve:
    """R/R₀ at S/S₀: Beverton and Holt's with this steepness, unless a user has `replaced` it."""

    steepness: float
    replaced: UserRate | None = None

    def __call__(self, depletion: Array) -> Array:
        """Even at a steepness of one, no spawners give no recruits."""
        if self.replaced:
            return self.replaced(depletion=np.maximum(depletion, 1e-12)) * (depletion > 0)
        alpha, beta = from_steepness("beverton-holt", self.steepness, 1, 1)
        return np.asarray(beverton_holt(depletion, alpha, beta))

    @property
    def is_flat(self) -> bool:
        return self.steepness == 1 and not self.replaced

    def settled_depletion(self, spr: float) -> float:
        """S/S₀ in the long run, when spawners per recruit are `spr` of unfished. Of several such
        levels it is the highest, which a stock meets first on its way down."""
        if not self.replaced:
            return max(4 * self.steepness * spr - (1 - self.steepness), 0) / (
                5 * self.steepness - 1
            )
        from scipy.optimize import brentq

        def surplus(depletion: AnyArray) -> AnyArray:
            return spr * self(np.asarray(depletion)) - depletion

        if not len(grows := np.flatnonzero(surplus(DEPLETIONS[:-1]) >= 0)):
            return 0.0
        return float(brentq(surplus, *DEPLETIONS[grows[-1] : grows[-1] + 2], xtol=1e-14))

    def check(self) -> None:
        """Check that the unfished stock is where a user's curve says, and stays there."""
        if not self.replaced:
            return
        at_one = float(self(np.ones(1))[0])
        above = DEPLETIONS[DEPLETIONS > 1.01]
        if abs(at_one - 1) > 1e-6:
            raise InputError(f"{self.replaced.key}: gives {at_one:.4g} at 1; divide it by that")
        if (self(above) >= above).any():
            raise InputError(
                f"{self.replaced.key}: lets the stock grow past its unfished level; above a "
                "depletion of 1, make it less than the depletion"
            )


def depth_preference(depth: Array, log_mean: float, log_sd: float) -> Array:
    """The habitat's quality, in proportion to the lognormal density of depth (m)."""
    depth = np.maximum(depth, 1e-6)
    return np.asarray(np.exp(-(((np.log(depth) - log_mean) / log_sd) ** 2) / 2) / depth)
