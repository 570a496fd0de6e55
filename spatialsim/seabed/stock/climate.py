"""What the covariates, and a habitat that changes, do to one species' rates in each year."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.rates import LEAST_RESPONSE, response
from spatialsim.biology.sized.replaced import UserRate
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.seabed import species as keys
from spatialsim.scenario.seabed.climate import Response, YearlySurface
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.covariates import surface_by_year
from spatialsim.seabed.ground.ground import MeshedGround

FASTEST_GROWTH = 2  # times the baseline's; a step then grows twice
LARGEST_LOG = 30  # of a multiplier, which must stay finite in single precision
ALIKE_LOG = 0.1  # places whose multipliers are this close share an equilibrium
FAR_FROM_THE_POINTS = 200  # as a temperature in kelvin is from one in degrees Celsius
UNEVEN = 0.1  # a range of the log multiplier over the ground that is worth a warning


class Multipliers(NamedTuple):
    """The multipliers of one year's rates, against the baseline's: each [node]."""

    mortality: Array
    growth: Array
    recruitment: Array


class ClimateBands(NamedTuple):
    """Ground within a band that has about the same multipliers. of_node: [node]. The others are
    [band]: the band that it lies in, and its mean multipliers."""

    of_node: Array
    parent: Array
    mortality: Array
    growth: Array

    @classmethod
    def of(cls, node_band: Array, climate: Multipliers, weights: Array) -> "ClimateBands":
        """Divides the bands by their climate. weights: [node], for the means."""
        levels = np.rint(np.log([climate.mortality, climate.growth]) / ALIKE_LOG).astype(int)
        _, first, of_node = np.unique(
            np.vstack([node_band, levels]), axis=1, return_index=True, return_inverse=True
        )
        of_node = of_node.ravel()
        total = np.bincount(of_node, weights)

        def mean(multiplier: Array) -> Array:
            return ratio(np.bincount(of_node, weights * multiplier), total, multiplier[first])

        return cls(of_node, node_band[first], mean(climate.mortality), mean(climate.growth))


class Climate:
    """`habitat` [mesh node] is what the habitat's file and the responses of recruitment make of the
    baseline. A fitted history keeps its own rates, and the climate acts from the year after it."""

    def __init__(
        self, species: keys.Species, key: str, basemap: Basemap, ground: MeshedGround
    ) -> None:
        self._ground = ground
        self._years = ground.covariates.years
        self._is_fitted = bool(species.fitted)
        self.habitat = np.ones(len(ground.mesh.nodes))
        self.warnings = list[str]()
        self._logs: dict[str, Array] = {}  # by rate: [year, node]
        if habitat := species.recruitment.habitat:
            self._follow_habitat(habitat, f"{key}.recruitment.habitat", basemap)
        for number, given in enumerate(species.responses, start=1):
            self._follow(given, f"{key}.responses[{number}]", basemap.files)
        if "growth" in self._logs and (most := np.exp(self._logs["growth"].max())) > FASTEST_GROWTH:
            raise InputError(
                f"{key}.responses: make growth up to {most:.3g} times as fast as at the baseline, "
                f"and the limit is {FASTEST_GROWTH}; check the covariate's units, or flatten them"
            )

    def _add(self, rate: str, by_year: Array) -> None:
        logs = by_year[:, self._ground.mesh_node].astype(np.float32)
        logs[: self._years.history * self._is_fitted] = 0
        self._logs[rate] = np.clip(self._logs.get(rate, 0) + logs, -LARGEST_LOG, LARGEST_LOG)

    def _follow_habitat(self, given: YearlySurface, key: str, basemap: Basemap) -> None:
        years = self._years.first + np.arange(self._years.total)
        quality, warnings = surface_by_year(basemap, given, key, years)
        if quality.min() < -1e-9 * quality.max():
            path = basemap.files.find(given.file, f"{key}.file")
            raise InputError(
                f"{path}: {given.value_column or 'it'} is negative on the ground; use 0 or more"
            )
        self.warnings += warnings
        is_changing = len(quality) > 1 and bool(quality[0].any())
        quality = np.maximum(quality, is_changing * LEAST_RESPONSE * quality.max())
        self.habitat *= quality[0]
        if is_changing:
            self._add("recruitment", np.log(quality / quality[0]))

    def _follow(self, given: Response, key: str, files: Files) -> None:
        replaced = UserRate.find(given.curve, f"{key}.curve", files) if given.curve else None
        covariates = self._ground.covariates
        nodes = self._ground.mesh.ground_nodes
        values = covariates.at_nodes(given.covariate, key)
        baseline = response(given, values, replaced)
        by_year = covariates.by_year(given.covariate)
        there = (
            f"{given.covariate} goes from {values[nodes].min():.3g} to {values[nodes].max():.3g}"
        )
        if given.log_slope is None and baseline[nodes].max() < np.log(2 * LEAST_RESPONSE):
            raise InputError(f"{key}: is zero on all the ground, where {there}; check its units")
        if given.points:
            self._check_reach(
                given.points, (values if by_year is None else by_year)[..., nodes], key
            )
        is_habitat = given.of == "recruitment" and not self._is_fitted
        if is_habitat:
            self.habitat *= np.exp(np.minimum(baseline - baseline[nodes].max(), 0))
        elif by_year is None:
            raise InputError(
                f"{key}: follows changes in {given.covariate}, which has none; give it a trend, or "
                "a file with years"
            )
        elif given.of != "recruitment" and (spread := np.ptp(baseline[nodes])) > UNEVEN:
            self.warnings.append(
                f"{key}: at the baseline {there}, over which this curve changes by a factor of "
                f"{np.exp(spread):.2g}. The rate there is still as the species' keys give it, and "
                "only its later change follows the curve"
            )
        if by_year is not None:
            self._add(given.of, response(given, by_year, replaced) - baseline)

    def _check_reach(self, points: list[tuple[float, float]], values: Array, key: str) -> None:
        """Beyond its points a curve is level, so a covariate in another unit would do nothing."""
        first = points[0][0]
        last = points[-1][0]
        gap = max(values.min() - last, first - values.max())
        problem = (
            f"{key}: its points go from {first:g} to {last:g}, but its covariate from "
            f"{values.min():.4g} to {values.max():.4g}, so it changes nothing"
        )
        if gap > max(FAR_FROM_THE_POINTS, 10 * (last - first)):
            raise InputError(
                f'{problem}; check the units. For a file in kelvin, give units.value = "K"'
            )
        if gap > 0 and np.ptp(values):
            self.warnings.append(f"{problem}. Check the covariate's units")

    @property
    def changes(self) -> bool:
        return bool(self._logs)

    def in_year(self, year: int) -> Multipliers:
        """The burn-in has the baseline's climate."""
        index = year - self._years.first
        ones = np.ones(len(self._ground.mesh_node))
        index = min(index, self._years.total - 1)
        return Multipliers(
            *(
                np.exp(self._logs[rate][index]) if rate in self._logs and index >= 0 else ones
                for rate in ("natural-mortality", "growth", "recruitment")
            )
        )
