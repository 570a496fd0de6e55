"""Density from counts: ln density = the year's level + a quadratic in ln depth + a Matérn field."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from spatialsim.arrays import Array
from spatialsim.conditioning.latent import LatentMode, LatentModel
from spatialsim.conditioning.likelihoods import negative_binomial
from spatialsim.data.surveys.stations import Stations
from spatialsim_mesh import MaternPrior, Mesh
from spatialsim_mesh.elements import quadrature

STEP = 0.03  # for differences in the logs of the range, sd and dispersion
LARGEST_RANGE_LOG_SE = 0.7  # then its 95% interval spans a factor of 16


@dataclass(frozen=True)
class Spreads:
    """The field's range (m) and sd, and the counts' dispersion, with the covariance of their
    logs."""

    values: Array
    covariance: Array
    notes: tuple[str, ...] = ()

    @property
    def determine_the_range(self) -> bool:
        """A variance of zero marks an estimate at a limit, or a flat likelihood."""
        return bool(0 < self.covariance[0, 0] < LARGEST_RANGE_LOG_SE**2)


class Density:
    """The unknowns are the field, each year's level, and any depth effect. `depth` is [mesh node].

    `counts` are the stations' totals. An empty year has half an animal among its stations, so that
    its level is finite. `year_of` is each station's place in `years`.
    """

    def __init__(self, mesh: Mesh, stations: Stations, depth: Array | None) -> None:
        self.mesh = mesh
        self.stations = stations
        self.prior = MaternPrior(mesh)
        self.projector = mesh.projector(stations.places)
        self._to_points, self._to_nodes = quadrature(mesh)
        self.years, self.year_of = np.unique(stations.year, return_inverse=True)
        self.swept = np.bincount(self.year_of, stations.area)
        self.is_empty = np.bincount(self.year_of, stations.total) == 0
        self.counts = (
            stations.total + (self.is_empty / 2 / self.swept)[self.year_of] * stations.area
        )
        self._levels = np.log(np.bincount(self.year_of, self.counts) / self.swept)
        self.offset = np.log(stations.area) + self._levels[self.year_of]

        self.depth_scale = 0.0, 1.0, 0.0, 1.0
        self._at_nodes = np.zeros((len(mesh.nodes), 0))
        at_stations = np.zeros((len(stations), 0))
        if depth is not None:
            known = np.where(np.isnan(stations.depth), self.projector @ depth, stations.depth)
            logs = np.log(np.maximum(known, 0.1))
            self.depth_scale = logs.mean(), max(logs.std(), 0.01), logs.min(), logs.max()
            self._at_nodes = self.depth_terms(depth)
            at_stations = self.depth_terms(known)
        in_year = np.eye(len(self.years))[self.year_of]
        self.design = sparse.hstack([self.projector, np.c_[in_year, at_stations]], "csr")
        self._model = self.model(np.ones(len(stations), bool))

    def depth_terms(self, depth: Array) -> Array:
        """The terms z and z², for standardised ln depth. Past the depths surveyed, z stays at the
        last."""
        centre, scale, low, high = self.depth_scale
        score = (np.clip(np.log(np.maximum(depth, 0.1)), low, high) - centre) / scale
        return np.column_stack([score, score**2])

    def depth_coefficients(self, values: Array) -> Array:
        return values[len(self.mesh.nodes) + len(self.years) :]

    def model(self, kept: Array) -> LatentModel:
        return LatentModel(self.prior, self.design[kept], self.offset[kept])

    def mode(self, spreads: Array) -> LatentMode:
        return self._model.mode(negative_binomial(self.counts, spreads[2]), *spreads[:2])

    def log_means(self, draws: Array) -> Array:
        """The log means of the counts [station, draw], from unknowns [unknown, draw]."""
        return np.asarray(self.design @ draws + self.offset[:, None])

    def relative_levels(self, draws: Array) -> Array:
        """Each year's level over the last year's: [year, draw]."""
        logs = self._levels[:, None] + draws[len(self.mesh.nodes) :][: len(self.years)]
        return np.asarray(np.exp(logs - logs[-1]))

    def at_nodes(self, values: Array) -> Array:
        """The last year's animals per m² [mesh node, ...] of each node's ground, from unknowns
        [unknown, ...].

        It is the log that is linear between nodes, so the density at a node would overstate it.
        """
        nodes = len(self.mesh.nodes)
        level = self._levels[-1] + values[nodes + len(self.years) - 1]
        logs = level + values[:nodes] + self._at_nodes @ self.depth_coefficients(values)
        return np.asarray(self._to_nodes @ np.exp(self._to_points @ logs))

    def estimate(self) -> Spreads:
        """Estimates the field's range and variance, and the dispersion, by maximum marginal
        likelihood."""
        span = np.hypot(*np.ptp(self.mesh.nodes[self.mesh.ground_nodes], axis=0))
        limits = np.log([(self.mesh.spacing, 2 * span), (0.02, 20), (0.02, 200)])

        def nll(logs: Array) -> float:
            return self.mode(np.exp(logs)).nll

        found = optimize.minimize(
            nll,
            np.log([span / 8, 1, 1]),
            method="COBYQA",
            bounds=limits,
            options={"initial_tr_radius": 0.5, "final_tr_radius": 0.003},
        )
        steps = STEP * np.eye(3)
        up, down = (np.array([nll(found.x + sign * step) for step in steps]) for sign in (1, -1))
        hessian = np.diag(up + down - 2 * found.fun)
        for i, j in zip(*np.triu_indices(3, 1), strict=True):
            both = nll(found.x + steps[i] + steps[j]) + nll(found.x - steps[i] - steps[j])
            hessian[i, j] = hessian[j, i] = (
                both - 2 * found.fun - hessian[i, i] - hessian[j, j]
            ) / 2
        at_limit = np.abs(limits - found.x[:, None]).min(axis=1) < 0.01
        notes = [
            f"The {name} is at a limit of the search, so these stations do not determine it."
            for name in np.array(["range", "field's sd", "dispersion"])[at_limit]
        ]
        if np.exp(found.x[0]) < 3 * self.mesh.spacing:
            notes.append(
                f"Nodes {self.mesh.spacing / 1000:.3g} km apart are coarse for a range of "
                f"{np.exp(found.x[0]) / 1000:.3g} km; use more."
            )
        covariance = np.zeros((3, 3))
        inside = np.ix_(~at_limit, ~at_limit)
        if np.linalg.eigvalsh(hessian[inside]).min(initial=1) > 0:
            covariance[inside] = np.linalg.inv(hessian[inside] / STEP**2)
        return Spreads(np.exp(found.x), covariance, tuple(notes))
