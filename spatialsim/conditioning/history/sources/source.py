"""What every kind of data gives to a history's model."""

from typing import Protocol

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history import measures
from spatialsim.conditioning.history.data import Sampler
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.measures import Measure
from spatialsim.conditioning.spacetime.prior import Term
from spatialsim.conditioning.spacetime.problem import Sums

ANY_SCALE = 1e4  # the variance of the log of a scale that is not known


class Source(Protocol):
    """One kind of data. measures: what it needs of each patch and year. sums: its observations,
    whose kinds count from the first of its own measures'. errors: terms that load on those
    observations alone."""

    measures: list[Measure]
    sums: Sums
    errors: list[Term]


def measure_of(sampler: Sampler, layout: PatchLayout, each: Array, is_by_weight: bool) -> Measure:
    """A measure of the animals that a gear takes. each: [size, kind]. A survey that also has
    stations has the selectivity and the saturation that are estimated for those."""
    if sampler.kind == "landings":
        return measures.landed(layout.dynamics, each, is_by_weight, part=sampler.caught)
    assert sampler.caught is not None
    if sampler.kind == "discards":
        return measures.discarded(sampler.caught, each, is_by_weight)
    number = layout.history.stations_of(sampler)
    return measures.at_a_step(sampler.step, sampler.caught[..., None] * each, is_by_weight, number)


def sharing(labels: Array) -> Array:
    """The covariance of an error of sd one that is shared by observations with the same label. So a
    scale that is not known, such as a catchability, needs no parameter of its own."""
    return np.asarray(np.equal.outer(labels, labels), float)
