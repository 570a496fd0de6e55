"""Whether the estimated surface predicts unseen ground, and gives surveys like the real one."""

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.spatial import KDTree

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.likelihoods import draw_counts, negative_binomial
from spatialsim.conditioning.posterior import SnapshotPosterior

FOLDS = 5
DRAWS = 200
MOST_PAIRED = 3000  # stations in a variogram
NUDGE = 0.01


def _field_prediction(
    posterior: SnapshotPosterior, held: Array, random: np.random.Generator
) -> tuple[Array, float]:
    """Log means [held station, draw] and the dispersion, from the other stations alone.

    The spreads are moved to the training data's optimum by one Newton step.
    """
    density = posterior.density
    logs = np.log(posterior.spreads.values)
    model = density.model(~held)
    counts = density.counts[~held]
    model.start = posterior.mode.values

    def nll(logs: Array) -> float:
        return model.mode(negative_binomial(counts, np.exp(logs[2])), *np.exp(logs[:2])).nll

    slope = optimize.approx_fprime(logs, nll, NUDGE)
    range_m, sd, dispersion = np.exp(
        logs - np.clip(posterior.spreads.covariance @ slope / (~held).mean(), -1, 1)
    )
    draws = model.mode(negative_binomial(counts, dispersion), range_m, sd).draw(random, DRAWS)
    return density.log_means(draws)[held], dispersion


def _zone_prediction(
    posterior: SnapshotPosterior, held: Array, zones: Array
) -> tuple[Array, float]:
    """The held-out stations' log means, from each zone's mean density times a year effect. Half an
    animal is added to each mean, at the overall density, so that none is zero."""
    stations = posterior.stations
    counts = stations.total * ~held
    mean = stations.area.astype(float)
    for labels in [0 * zones, *[zones, stations.year] * 10]:
        group = np.unique(labels, return_inverse=True)[1]
        factor = (np.bincount(group, counts) + 0.5) / (np.bincount(group, mean * ~held) + 0.5)
        mean = mean * factor[group]
    found = optimize.minimize_scalar(
        lambda log: negative_binomial(counts[~held], np.exp(log))(np.log(mean[~held]))[0].sum(),
        bounds=(-5, 6),
    )
    return np.log(mean[held, None]), float(np.exp(found.x))


def cross_validate(
    posterior: SnapshotPosterior, zones: Array, block_m: float, random: np.random.Generator
) -> pd.DataFrame:
    """Square blocks are held out in folds. Scores are means over stations; lower is better."""
    stations = posterior.stations
    block = np.unique(np.floor(stations.places / block_m), axis=0, return_inverse=True)[1].ravel()
    fold = random.permutation(block.max() + 1)[block] % FOLDS
    scores = {name: np.zeros((3, len(stations))) for name in ("field", "zone means")}
    for held in (fold == n for n in np.unique(fold)):
        predictions = (
            _field_prediction(posterior, held, random),
            _zone_prediction(posterior, held, zones),
        )
        counts = stations.total[held]
        area = stations.area[held]
        for score, (log_means, dispersion) in zip(scores.values(), predictions, strict=True):
            nll = negative_binomial(counts[:, None], dispersion)(log_means)[0]
            simulated = draw_counts(np.exp(log_means) * np.ones(DRAWS), dispersion, random)
            score[:, held] = (
                np.log(nll.shape[1]) - special.logsumexp(-nll, axis=1),
                (np.log1p(simulated).mean(axis=1) - np.log1p(counts)) ** 2,
                np.abs(np.median(simulated, axis=1) - counts) / area,
            )
    return pd.DataFrame(
        [(name, s[0].mean(), np.sqrt(s[1].mean()), s[2].mean()) for name, s in scores.items()],
        columns=["model", "log_score", "rmse_log_count", "mean_absolute_error_per_m2"],
    )


def simulated_surveys(
    posterior: SnapshotPosterior, random: np.random.Generator
) -> tuple[dict[str, float], pd.DataFrame]:
    """The share of empty stations, and the variogram of ln(1 + count at the median area), in the
    real survey and in surveys of posterior draws at the same stations. Limits are 95%."""
    stations = posterior.stations
    density = posterior.density
    log_means = density.log_means(posterior.mode.draw(random, DRAWS))
    simulated = draw_counts(np.exp(log_means), posterior.spreads.values[2], random)
    counts = np.column_stack([stations.total, simulated])

    def compared(values: Array) -> dict[str, Array]:
        low, middle, high = np.quantile(values[..., 1:], [0.025, 0.5, 0.975], axis=-1)
        return {"observed": values[..., 0], "simulated": middle, "lower": low, "upper": high}

    chosen = random.permutation(len(stations))[:MOST_PAIRED]
    places = stations.places[chosen]
    reach = 1.5 * posterior.spreads.values[0]
    logs = np.log1p(counts * (np.median(stations.area) / stations.area)[:, None])[chosen]
    one, other = KDTree(places).query_pairs(reach, output_type="ndarray").T
    lag = np.minimum(10 * np.hypot(*(places[one] - places[other]).T) / reach, 9).astype(int)
    sums = np.array([np.bincount(lag, (each[one] - each[other]) ** 2, 10) for each in logs.T]).T
    halves = ratio(sums, 2 * np.bincount(lag, minlength=10)[:, None])
    variogram = pd.DataFrame(
        {"distance_km": (np.arange(10) + 0.5) * reach / 1e4} | compared(halves)
    )
    zeros = {name: float(value) for name, value in compared((counts == 0).mean(axis=0)).items()}
    return zeros, variogram.dropna()
