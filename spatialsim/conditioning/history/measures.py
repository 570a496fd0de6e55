"""What a year on a patch gives to the data: weighted sums of its animals."""

from typing import Literal, NamedTuple, Self

from spatialsim.arrays import AnyArray, Array, namespace, ratio
from spatialsim.biology.sized.rates import unsaturated_share
from spatialsim.conditioning.history.dynamics import (
    TINY,
    Dynamics,
    PatchRates,
    PatchYear,
    exp,
    weighed,
)


class CountedAnimals(NamedTuple):
    """Which animals a series of observations counts, and when.

    animals: those present at the start of a step, those that the fleets kill in it, those
        that they meet halfway through its catch, or those times the full F.
    steps: those that count.
    is_by_weight: whether an animal counts for more where and when it is heavier.
    survey: the one whose gear catches them, if any.
    """

    animals: Literal["present", "killed", "met", "swept"]
    steps: tuple[int, ...]
    is_by_weight: bool
    survey: int | None = None


class GearDepartures(NamedTuple):
    """How the surveys' gears depart from what is stated, each [..., survey]. They are a patch's
    parameters after its `PatchRates`.

    selectivity: the log of the multiplier of the catch of the smallest animals.
    saturation: the log of that, in m² an animal.
    """

    selectivity: AnyArray
    saturation: AnyArray

    @classmethod
    def of(cls, parameters: AnyArray) -> Self:
        """Views of parameters [..., parameter]."""
        first = len(PatchRates._fields)
        return cls(parameters[..., first::2], parameters[..., first + 1 :: 2])

    def caught(self, survey: int, numbers: AnyArray, juvenile: AnyArray) -> AnyArray:
        """Numbers [patch, draw, size], as so many that the stated gear would have to meet."""
        kept = unsaturated_share(numbers.sum(axis=-1), exp(self.saturation[..., survey]))
        return numbers * kept[..., None] * selected(self.selectivity[..., survey], juvenile)


class Measure(NamedTuple):
    """A weighted sum of some animals. each: [year, counted step, size, kind], what one animal adds
    to each kind of prediction."""

    counted: CountedAnimals
    each: Array

    @property
    def kinds(self) -> int:
        return int(self.each.shape[-1])


def measured(
    dynamics: Dynamics,
    fished: PatchYear,
    counted: CountedAnimals,
    each: AnyArray,
    gears: GearDepartures,
) -> AnyArray:
    """The sums per m² [patch, draw, kind], in the one year of these dynamics.

    each: [counted step, size, kind].
    """
    found = 0
    for number, step in enumerate(counted.steps):
        animals = fished.numbers[step]
        if counted.animals == "killed":
            animals = animals * fished.harvests[step].killed[0]
        elif counted.animals != "present":
            animals = animals * fished.selected * (1 + fished.harvests[step].escape) / 2
        if counted.animals == "swept":
            animals = animals * (fished.f * dynamics.is_open[0, step][:, None])[..., None]
        if counted.survey is not None:
            animals = gears.caught(counted.survey, animals, dynamics.juvenile)
        if counted.is_by_weight:
            animals = dynamics.by_weight(animals, year=0, step=step)
        found = found + weighed(animals, each[number])
    return found


def selected(log_factor: AnyArray, juvenile: AnyArray) -> AnyArray:
    """The multiplier [..., size] of a survey's stated catch, for its log [...] at the smallest
    size. It fades steadily to one at the last of the juveniles' sizes."""
    xp = namespace(log_factor)
    still_to_grow = xp.cumsum(juvenile[::-1])[::-1]
    return xp.exp(log_factor[..., None] * still_to_grow / xp.maximum(still_to_grow[0], 1))


def at_a_step(step: int, each: Array, is_by_weight: bool, survey: int | None = None) -> Measure:
    """A measure of the animals that are present then. each: [year, size, kind]."""
    return Measure(CountedAnimals("present", (step,), is_by_weight, survey), each[:, None])


def exploitable(dynamics: Dynamics, landed: Array | None = None) -> Measure:
    """The kg that a fleet meets, averaged over its season. landed: [year, step, size], its part of
    the fleets' landings at a full F of one. By default it is all the fleets."""
    landed = dynamics.landed if landed is None else landed
    season = ratio(landed.max(axis=2), landed.max(axis=2).sum(axis=1, keepdims=True), 0)
    by_size = landed.sum(axis=1)
    kg = by_size / (by_size.max(axis=1, keepdims=True) + TINY) * dynamics.weight
    each = season[..., None] * kg[:, None]
    steps = tuple(range(dynamics.species.steps))
    return Measure(CountedAnimals("met", steps, is_by_weight=True), each[..., None])


def landed(
    dynamics: Dynamics, each: Array, is_by_weight: bool, part: Array | None = None
) -> Measure:
    """A measure of the landed animals. each: [size, kind]. part: one fleet's, as in
    `exploitable`."""
    shares = (dynamics.landed if part is None else part) / (dynamics.killed + TINY)
    steps = tuple(range(dynamics.species.steps))
    return Measure(CountedAnimals("killed", steps, is_by_weight), shares[..., None] * each)


def discarded(part: Array, each: Array, is_by_weight: bool) -> Measure:
    """A measure of the animals that are thrown back. part: [year, step, size], at a full F of
    one."""
    return Measure(
        CountedAnimals("swept", tuple(range(part.shape[1])), is_by_weight), part[..., None] * each
    )
