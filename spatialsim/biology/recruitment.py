"""Stock-recruit curves, and habitat for recruits."""

from collections.abc import Sequence

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace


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
    """From SSB [year, ...], that which spawned each year's recruits. The first year's stands in
    for earlier ones."""
    return namespace(ssb).concatenate([*[ssb[:1]] * recruit_age, ssb])[: len(ssb)]


def next_parents(ssb: Sequence[AnyArray], recruit_age: int) -> AnyArray:
    """From each year's SSB so far, that which spawned next year's recruits. Those of age 0 are not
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


def relative_recruitment(depletion: Array, steepness: float) -> Array:
    """Beverton-Holt R/R₀ at S/S₀. Even at a steepness of one, no spawners give no recruits."""
    return np.asarray(beverton_holt(depletion, *from_steepness("beverton-holt", steepness, 1, 1)))


def settled_depletion(spr: float, steepness: float) -> float:
    """Beverton-Holt S/S₀ in the long run, when spawners per recruit are `spr` of unfished."""
    return max(4 * steepness * spr - (1 - steepness), 0) / (5 * steepness - 1)


def depth_preference(depth: Array, log_mean: float, log_sd: float) -> Array:
    """In proportion to the lognormal density of depth (m)."""
    depth = np.maximum(depth, 1e-6)
    return np.asarray(np.exp(-(((np.log(depth) - log_mean) / log_sd) ** 2) / 2) / depth)
