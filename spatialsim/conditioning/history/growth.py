"""Growth matrices between those of a table, so that a fit can move growth smoothly."""

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace

# The logs of the multipliers at which growth is tabled: of its rate, and of the asymptotic length.
RATE_LOGS = np.linspace(-1.5, 1.5, 31)
ASYMPTOTE_LOGS = np.linspace(-0.3, 0.3, 11)

# The weights of four neighbours [power, neighbour] in Catmull and Rom's cubic.
CUBIC = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def _neighbours(logs: AnyArray, tabled: Array) -> tuple[AnyArray, AnyArray]:
    """The neighbours' places in the table and their weights, each [..., neighbour]."""
    xp = namespace(logs)
    position = xp.clip((logs - tabled[0]) / (tabled[1] - tabled[0]), 1, len(tabled) - 2 - 1e-9)
    below = xp.floor(position)
    part = position - below
    powers = xp.stack([xp.ones_like(part), part, part**2, part**3], axis=-1)
    return below.astype(int)[..., None] + np.arange(-1, 3), powers @ CUBIC


def growth_between(table: AnyArray, bands: Array, rate: AnyArray, asymptote: AnyArray) -> AnyArray:
    """Matrices [band, draw, to, from], for some bands [band] and logs [band, draw].

    table: [rate, asymptote, band, to, from]. It has one asymptote if that is known.
    """
    xp = namespace(rate)
    rates, rate_weights = _neighbours(rate, RATE_LOGS)
    if table.shape[1] == 1:
        nearby = table[rates, 0, bands[:, None, None]]
        return xp.maximum(xp.einsum("bdr,bdrij->bdij", rate_weights, nearby), 0)
    asymptotes, asymptote_weights = _neighbours(asymptote, ASYMPTOTE_LOGS)
    nearby = table[rates[..., None], asymptotes[..., None, :], bands[:, None, None, None]]
    weights = rate_weights[..., None] * asymptote_weights[..., None, :]
    matrices = xp.maximum(xp.einsum("bdra,bdraij->bdij", weights, nearby), 0)
    return matrices / matrices.sum(axis=2, keepdims=True)
