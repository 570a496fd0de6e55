"""Movement matrices [g, t, a, from, to], from a scenario's rates and any deviations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.biology import curves
from spatialsim.biology.seasons import Geography
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.regional.movement import AgeCurve, Movement


class MeanMovement(NamedTuple):
    """The mean rates of movement. leaving: [g, t, a, from, to], zero on the diagonal. homing: [g,
    t, 1, from, to], or None."""

    leaving: AnyArray
    homing: AnyArray


def at_ages(key: str, given: AgeCurve | list[float] | float, ages: int, first: int = 1) -> Array:
    """A curve, a list or a constant, as a value for each age."""
    age = first + np.arange(float(ages))
    if isinstance(given, AgeCurve):
        return np.asarray(curves.SELECTIVITY[given.form](age, *given.parameters))
    if isinstance(given, list) and len(given) != ages:
        raise InputError(f"{key}: has {len(given)} values; give {ages}, one for each age")
    return np.asarray(given + 0 * age)


def _preset(name: str | None, count: int) -> Array:
    """A preset's movement [from, to], for a rate of one."""
    presets: dict[str | None, Array] = {
        None: np.zeros((count, count)),
        "everywhere": (1 - np.eye(count)) / max(count - 1, 1),
        "neighbours": np.eye(count, k=1) + np.eye(count, k=-1),
        "one-way": np.eye(count, k=1),
        "into-last": np.outer(np.arange(count) < count - 1, np.arange(count) == count - 1) * 1.0,
    }
    return presets[name]


def mean_movement(
    keys: Movement,
    geography: Geography,
    regions: tuple[str, ...],
    stocks: tuple[str, ...],
    ages: int,
    homing: bool,
    first_age: int = 1,
) -> MeanMovement:
    """Messages name keys from `movement` down."""
    count = len(geography.season_lengths)
    spawning = geography.season_at(geography.spawning_time)[0]
    resting = {spawning, (spawning - 1) % count} if homing else set()

    def seasons(key: str, given: list[int] | None, default: list[int]) -> list[int]:
        if max(given or [0]) > count:
            raise InputError(f"{key}: there are only {count} seasons; change one or the other")
        return default if given is None else [season - 1 for season in given]

    usual = seasons("movement.seasons", keys.seasons, [t for t in range(count) if t not in resting])
    if homing and (count < 2 or not (usual or keys.flows)):
        raise InputError(
            "seasons: natal homing needs three or more: to move, to go home, and to spawn"
        )
    leaving = np.zeros((geography.groups, count, ages, len(regions), len(regions)))
    leaving[:, usual] = keys.rate * _preset(keys.preset, len(regions))
    for source, rates in keys.rates.items():
        require_known("movement.rates", [source, *rates], regions, "region")
        for to, rate in rates.items():
            leaving[:, usual, :, regions.index(source), regions.index(to)] = rate
    for number, flow in enumerate(keys.flows, start=1):
        key = f"movement.flows[{number}]"
        require_known(key, [flow.source, flow.to], regions, "region")
        require_known(f"{key}.stocks", flow.stocks or [], stocks if homing else [], "homing stock")
        for stock in flow.stocks or stocks:
            group = geography.stock_groups[stocks.index(stock)]
            when = seasons(f"{key}.seasons", flow.seasons, usual)
            pair = regions.index(flow.source), regions.index(flow.to)
            leaving[group, when, :, *pair] = at_ages(f"{key}.rate", flow.rate, ages)
    if keys.by_age is not None:
        leaving *= at_ages("movement.by_age", keys.by_age, ages, first_age)[:, None, None]
    leaving *= 1 - np.eye(len(regions))
    if keys.timing == "after-mortality" and leaving.sum(axis=-1).max() > 1 + 1e-9:
        worst = leaving.sum(axis=-1).max(axis=(0, 1, 2))
        raise InputError(
            f'movement: a share of {worst.max():.3g} leaves "{regions[worst.argmax()]}" in one '
            "season; "
            "lower the rates to a sum of at most 1"
        )
    if not homing:
        return MeanMovement(leaving, None)
    home = np.tile(np.eye(len(regions)), (geography.groups, count, 1, 1, 1))
    arriving = geography.homes.sum(axis=0)[:, None, None, :]
    home[:, spawning - 1] = keys.straying * np.eye(len(regions)) + (1 - keys.straying) * arriving
    return MeanMovement(leaving, home)


def varying_flows(mean: MeanMovement, by: Sequence[str], key: str) -> list[list[int]]:
    """The group, season, origin and destination of each series of random effects on movement.
    Unless they differ `by` stock or by season, that place holds −1."""
    if "stock" in by and mean.homing is None:
        raise InputError(f'{key}: stocks move apart only under natal homing; remove "stock"')
    moves = mean.leaving.reshape(-1, *mean.leaving.shape[-5:]).any(axis=(0, 3))
    flows = np.argwhere(moves)
    flows[:, :2] = np.where(["stock" in by, "season" in by], flows[:, :2], -1)
    return list(np.unique(flows, axis=0).tolist())


def link(leaving: Array, simultaneous: bool) -> Array:
    """The scale on which deviations add: the log of a rate, or the log odds against staying."""
    staying = 1 if simultaneous else np.maximum(1 - leaving.sum(axis=-1, keepdims=True), 1e-9)
    return np.asarray(np.log(np.maximum(leaving, 1e-300) / staying))


def matrices(
    mean: MeanMovement, deviation: AnyArray, simultaneous: bool
) -> tuple[AnyArray, AnyArray]:
    """`movement` and `movement_rates` for `Rates`, given deviations on the link scale."""
    xp = namespace(mean.leaving, deviation)
    identity = np.eye(mean.leaving.shape[-1])
    leaving = mean.leaving * xp.exp(deviation)
    if simultaneous:
        homing = None if mean.homing is None else mean.homing + 0 * leaving
        return homing, leaving - identity * leaving.sum(axis=-1, keepdims=True)
    odds = leaving + identity * xp.maximum(1 - mean.leaving.sum(axis=-1, keepdims=True), 0)
    movement = odds / odds.sum(axis=-1, keepdims=True)
    return movement if mean.homing is None else movement @ mean.homing, None
