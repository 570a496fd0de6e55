"""Random numbers keyed by what they are for, never by the order of calls."""

import hashlib
from dataclasses import dataclass

import numpy as np

from spatialsim.arrays import Array


@dataclass(frozen=True)
class Streams:
    """The random numbers of one replicate."""

    seed: int
    replicate: int

    def __call__(self, process: str, *key: str | int) -> np.random.Generator:
        """The generator for a process and, say, a fleet and a year."""
        words = np.frombuffer(self._digest(process, *key), "<u4")
        return np.random.Generator(np.random.SFC64(words))

    def key(self, process: str, *key: str | int) -> int:
        """62 bits that key a kernel's counter-based stream."""
        return int.from_bytes(self._digest(process, *key), "little") >> 66

    def _digest(self, *key: str | int) -> bytes:
        name = "\0".join(map(str, (self.seed, self.replicate, *key)))
        return hashlib.blake2b(name.encode(), digest_size=16).digest()


def mean_one_lognormal(normal: Array, log_sd: Array | float) -> Array:
    """A lognormal with a mean of one, exp(σz − σ²/2)."""
    return np.asarray(np.exp(log_sd * normal - log_sd**2 / 2))


def log_sd_of_mean(log_sd: float, count: int) -> float:
    """The log sd of the lognormal that has the variance of the mean of so many independent ones."""
    return float(log_sd if count == 1 else np.sqrt(np.log1p(np.expm1(log_sd**2) / count)))


def autoregress(previous: Array | None, normal: Array, correlation: float) -> Array:
    """The next value of an AR(1) series with variance one, which starts stationary."""
    if previous is None:
        return normal
    return np.asarray(correlation * previous + float(np.sqrt(1 - correlation**2)) * normal)


def sample_proportions(random: np.random.Generator, expected: Array, count: int) -> Array:
    """A multinomial sample as proportions, or NaN if there is nothing to sample.

    It is drawn by inversion, so that procedures with like stocks get like samples.
    """
    uniform = random.random(count)
    cumulative = np.cumsum(expected)
    if count == 0 or not cumulative[-1] > 0:
        return np.full(len(expected), np.nan)
    classes = np.searchsorted(cumulative / cumulative[-1], uniform, side="right")
    return np.bincount(classes, minlength=len(expected)) / count


def stationary_series(normal: Array, correlation: float, axis: int = 0) -> Array:
    """Innovations made into a stationary AR(1) series along an axis. As in WHAM, they keep their
    size, so the series' variance is theirs over 1 − ρ²."""
    series = np.moveaxis(normal, axis, 0).copy()
    if correlation:
        series[0] /= np.sqrt(1 - correlation**2)
        for n in range(1, len(series)):
            series[n] += correlation * series[n - 1]
    return np.moveaxis(series, 0, axis)
