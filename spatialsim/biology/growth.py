"""Growth in length, and transition matrices between size classes."""

from typing import Literal

import numpy as np
from scipy import special

from spatialsim.arrays import Array
from spatialsim.biology.sized.replaced import UserRate
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.seabed.species import Growth, InverseLogistic

Increments = Literal["lognormal", "gamma", "normal"]
YEARS_TO_OLD_AGE = 30
FINE_LENGTHS = 10_000
NEGLIGIBLE = 1e-9  # smaller transitions are dropped, which keeps the matrix narrow
LINF_SLICES = 400


def length_at_age(age: Array, linf: float, k: float, age_at_zero: float = 0) -> Array:
    """L = L∞ (1 − exp(−k (a − a₀)))"""
    return np.asarray(linf * -np.expm1(-k * (age - age_at_zero)))


def mean_increment(length: Array, linf: float | Array, k: float, years: float) -> Array:
    """Von Bertalanffy's increment d = (L∞ − L)(1 − exp(−k Δt)), and nothing above L∞."""
    return np.asarray(np.maximum(linf - length, 0) * -np.expm1(-k * years))


def inverse_logistic_increment(length: Array, keys: InverseLogistic, years: float) -> Array:
    """The increment d = D / (1 + 19^((L − L50) / (L95 − L50))) in a whole year.

    For any other time, an animal is taken to old age, where its growth is slow and smooth. There it
    is moved along the cubic through its next birthdays, and then it is taken back. So the steps add
    up to a year's growth.
    """

    def a_year_later(now: Array) -> Array:
        log_odds = np.log(19) * (keys.l50_mm - now) / (keys.l95_mm - keys.l50_mm)
        return np.asarray(now + keys.max_increment_mm * special.expit(log_odds))

    birthdays = [length]
    for _ in range(YEARS_TO_OLD_AGE + 3):
        birthdays.append(a_year_later(birthdays[-1]))
    cubic = np.polynomial.polynomial.polyfit(np.arange(4), birthdays[YEARS_TO_OLD_AGE:], 3)
    grown = np.polynomial.polynomial.polyval(years, cubic)
    fine = np.linspace(length.min(), grown.max(), FINE_LENGTHS)
    for _ in range(YEARS_TO_OLD_AGE):
        grown = np.interp(grown, a_year_later(fine), fine)
    return np.asarray(grown - length)


def mean_linf(length: Array, linf: float, linf_sd: float, m_over_k: float, first: float) -> Array:
    """The mean asymptotic length λ of the unfished animals that have each length L, if λ is normal
    among those that start at the length `first`.

    They number p(λ) (λ − L)^(M/k − 1) / (λ − first)^(M/k), so growing towards this mean gives the
    sizes that animals with their own λ would have.
    """
    nearest = np.maximum(linf - 6 * linf_sd - length, 0)
    farthest = np.maximum(linf - length, 0) + 6 * linf_sd
    ends = np.linspace(nearest, farthest, LINF_SLICES + 1)
    own_linf = length + (ends[1:] + ends[:-1]) / 2
    log_density = -(((own_linf - linf) / linf_sd) ** 2) / 2
    log_density -= m_over_k * np.log((own_linf - first) / farthest)
    density = np.exp(log_density - log_density.max(axis=0))

    def moment(power: float) -> Array:
        """A moment of λ − L, which is integrated exactly within each slice, for it may be
        singular."""
        return np.asarray((density * np.diff((ends / farthest) ** power, axis=0)).sum(0) / power)

    return np.asarray(length + farthest * moment(m_over_k + 1) / moment(m_over_k))


def _shortfall(z: Array, mean: Array, spread: float, increments: Increments) -> Array:
    """E max(z − D, 0) for an increment D with this mean: the integral of its distribution
    function."""
    if increments == "normal":
        score = (z - mean) / (spread * mean)
        density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray((z - mean) * special.ndtr(score) + spread * mean * density)
    z = np.maximum(z, 1e-300)
    if increments == "gamma":
        shape = spread**-2
        scaled = z * shape / mean
        return np.asarray(
            z * special.gammainc(shape, scaled) - mean * special.gammainc(shape + 1, scaled)
        )
    score = np.log(z / mean) / spread + spread / 2
    return np.asarray(z * special.ndtr(score) - mean * special.ndtr(score - spread))


def growth_matrix(
    edges: Array, linf: float | Array, k: float, years: float, spread: float, increments: Increments
) -> Array:
    """Return the transition matrix of von Bertalanffy's curve. If the classes reach L∞, growth past
    the top is dropped, as spatialSim does. If they stop short, or each has an L∞ of its own, the
    top class is a plus group."""
    mean = mean_increment((edges[:-1] + edges[1:]) / 2, linf, k, years)
    has_plus_group = bool(np.ndim(linf) or edges[-1] < linf)
    return transition_matrix(edges, mean, spread, increments, has_plus_group)


def transition_matrix(
    edges: Array, mean: Array, spread: float, increments: Increments, has_plus_group: bool
) -> Array:
    """The chance of growing into a size in one step: [to, from]. Columns sum to one.

    An animal starts anywhere in its class and adds a random increment, whose `mean` [size] is that
    of the class's midpoint. Nothing shrinks. With no plus group, each column is rescaled.
    """
    lower = edges[:-1]
    upper = edges[1:]
    sizes = len(edges) - 1
    mean = np.maximum(mean, 1e-12)
    below = _shortfall(upper[:, None] - lower, mean, spread, increments)
    below -= _shortfall(upper[:, None] - upper, mean, spread, increments)
    below = np.tril(below / (upper - lower))  # P(ends below each upper edge)
    if has_plus_group:
        below[-1] = 1
    matrix = np.diff(below, axis=0, prepend=0)
    matrix[(matrix < NEGLIGIBLE) & ~np.eye(sizes, dtype=bool)] = 0
    matrix[-1, matrix.sum(axis=0) < NEGLIGIBLE] = 1
    matrix = np.maximum(matrix, 0)
    return np.asarray(matrix / matrix.sum(axis=0))


def hastened(matrix: Array, factor: float) -> Array:
    """The matrix [to, from] of growing for `factor` steps: for its whole steps, and for one more
    with the chance that is left."""
    whole, part = divmod(factor, 1)
    perhaps = (1 - part) * np.eye(len(matrix)) + part * matrix
    return np.asarray(np.linalg.matrix_power(matrix, int(whole)) @ perhaps)


def increment_of(keys: Growth | None, key: str, files: Files) -> UserRate | None:
    """The user's own function, if the table of that key names one."""
    given = keys and keys.mean_increment
    return UserRate.find(given, f"{key}.mean_increment", files) if given else None


def matrix_for(
    keys: Growth,
    edges: Array,
    steps: int,
    mortality: float,
    factor: float = 1.0,
    increment: UserRate | None = None,
) -> Array:
    """The growth matrix [to, from] for one of a year's steps, at a multiple of the rate that the
    keys give. Natural mortality (per year) matters only if animals differ in L∞. `increment` is the
    keys' own function."""
    lengths = (edges[:-1] + edges[1:]) / 2
    if increment or keys.inverse_logistic:
        if increment:
            mean = increment(length_mm=lengths, years=factor / steps, least=-np.inf)
        else:
            assert keys.inverse_logistic
            mean = inverse_logistic_increment(lengths, keys.inverse_logistic, factor / steps)
        return transition_matrix(edges, mean, keys.spread, keys.increments, has_plus_group=True)
    assert not keys.mean_increment
    if not (keys.linf_mm and keys.k_per_year):
        matrix = np.array(keys.matrix)
        return hastened(matrix / matrix.sum(axis=0), factor)
    k = factor * keys.k_per_year
    linf = np.asarray(keys.linf_mm)
    if keys.linf_sd_mm:
        linf = mean_linf(lengths, keys.linf_mm, keys.linf_sd_mm, mortality / k, first=edges[0])
    return growth_matrix(edges, linf, k, 1 / steps, keys.spread, keys.increments)
