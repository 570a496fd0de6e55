"""The draws that a stored posterior holds."""

from typing import NamedTuple, Protocol

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.dynamics import PatchRates
from spatialsim.streams import Streams


class DrawnHistory(NamedTuple):
    """One replicate's draw of a history. first_numbers: [patch, 1, size] per m². rates: [patch, 1,
    year], with the effort that takes the landings. log_habitat: [patch]. efficiency [survey] and
    selectivity [survey, size]: multipliers of the scenario's. saturation: [survey], in m² an
    animal. number: its place among the draws that are stored whole."""

    first_numbers: Array
    rates: PatchRates
    log_habitat: Array
    efficiency: Array
    selectivity: Array
    saturation: Array
    number: int = 0


class PosteriorSample(Protocol):
    def pick(self, streams: Streams, random: np.random.Generator) -> DrawnHistory:
        """Picks a draw for the replicate that has these streams, of which `random` is one."""


class WholeDraws(NamedTuple):
    """All the draws, as in `DrawnHistory`, but with the draws first, and with no axis of one. A
    rate that is the same in all patches or all years has one value for them."""

    first_numbers: Array
    rates: PatchRates
    log_habitat: Array
    efficiency: Array
    selectivity: Array
    saturation: Array

    def pick(self, streams: Streams, random: np.random.Generator) -> DrawnHistory:
        """Replicates take them in a shuffled order, so none is used twice until all have been."""
        order = np.random.default_rng(streams.seed).permutation(len(self.first_numbers))
        draw = order[streams.replicate % len(order)]
        patches, years = self.rates.recruits.shape[1:]
        rates = [np.broadcast_to(rate[draw], (patches, years)) for rate in self.rates]
        return DrawnHistory(
            first_numbers=self.first_numbers[draw, :, None].astype(float),
            rates=PatchRates(*(rate[:, None].astype(float) for rate in rates)),
            log_habitat=self.log_habitat[draw],
            efficiency=self.efficiency[draw],
            selectivity=self.selectivity[draw],
            saturation=self.saturation[draw],
            number=int(draw),
        )


def without_repeats(rates: PatchRates) -> PatchRates:
    """The rates [draw, patch, year], without any axis along which they do not vary. The recruits
    keep their shape, which gives that of all."""

    def shortened(rate: Array) -> Array:
        if (rate == rate[:, :1]).all():
            rate = rate[:, :1]
        return rate[..., :1] if (rate == rate[..., :1]).all() else rate

    return PatchRates(*map(shortened, rates))._replace(recruits=rates.recruits)
