"""Matérn fields of smoothness one, by the SPDE method."""

import numpy as np
from scipy import sparse, special

from spatialsim_mesh.elements import anisotropy_tensor, lumped_mass, stiffness
from spatialsim_mesh.factor import Factor, Solver
from spatialsim_mesh.mesh import Array, Mesh

BARRIER_RANGE = 0.1  # the range on land, as a share of the range at sea


def matern_correlation(distance: Array, range_m: float) -> Array:
    """κd K₁(κd), with κ = √8 / range. It is about 0.14 at the range."""
    scaled = np.maximum(np.sqrt(8) * np.asarray(distance) / range_m, 1e-12)
    return np.asarray(scaled * special.k1(scaled))


class MaternField:
    """A Gaussian field with mean zero and variance one at every node.

    A draw is x = K⁻¹ C^½ z / τ, with K = κ²C + G and τ² = 1 / (4πκ²), divided at each node by its
    exact standard deviation. That division is slight on a mesh that resolves the range. It makes
    exp(σx − σ²/2) average one everywhere, on a coarse mesh and beside a barrier too.

    `range_m` is the geometric mean of the ranges along and across `bearing_deg`, whose ratio is
    `anisotropy`. `barrier` marks the triangles that correlation must go around.
    """

    def __init__(
        self,
        mesh: Mesh,
        range_m: float,
        *,
        anisotropy: float = 1.0,
        bearing_deg: float = 0.0,
        barrier: Array | None = None,
        solver: Solver = "auto",
    ) -> None:
        ranges = np.full(len(mesh.triangles), float(range_m))
        if barrier is not None:
            ranges[barrier] *= BARRIER_RANGE
        # The equation is divided by κ², so that the range may differ between triangles.
        tensor = anisotropy_tensor(anisotropy, bearing_deg)
        operator = sparse.diags(lumped_mass(mesh)) + stiffness(mesh, ranges**2 / 8, tensor)
        noise_variance = lumped_mass(mesh, np.pi * ranges**2 / 2)
        self.size = len(mesh.nodes)
        self.factor = Factor(operator.tocsc(), solver)
        self.noise_sd = np.sqrt(noise_variance)

        # diag(K⁻¹ N K⁻¹) is the derivative of −diag((K + εN)⁻¹), which needs only K's pattern.
        step = 1e-4 / range_m**2
        below, above = (
            Factor((operator + sparse.diags(shift * noise_variance)).tocsc(), solver)
            for shift in (-step, step)
        )
        self.unscaled_variance = (below.inverse_diagonal() - above.inverse_diagonal()) / (2 * step)

    def draw(self, noise: Array, nodes: Array | None = None) -> Array:
        """Fields [node, draw] from standard normal noise [mesh node, draw], at all or some
        nodes."""
        nodes = np.arange(self.size) if nodes is None else nodes
        fields = self.factor.solve(np.ascontiguousarray(noise), self.noise_sd, nodes)
        fields /= np.sqrt(self.unscaled_variance[nodes])[:, None]
        return fields

    def covariance_root(self, nodes: Array) -> Array:
        """The lower Cholesky factor of the covariance at a few distinct nodes.

        It is unique, so one noise gives one field with any solver.
        """
        root = self.draw(np.eye(self.size), nodes)
        root = np.linalg.cholesky(root @ root.T + 1e-10 * np.eye(len(root)))
        return np.asarray(root * (np.abs(root) > 1e-12))


class MaternPrior:
    """The precision of an isotropic field on a mesh, at any range and standard deviation."""

    def __init__(self, mesh: Mesh) -> None:
        self._mass = lumped_mass(mesh)
        self._stiffness = stiffness(mesh, np.ones(len(mesh.triangles)), np.eye(2))

    def precision(self, range_m: float, sd: float) -> tuple[sparse.csc_matrix, float]:
        """Q = τ² K C⁻¹ K, and its log determinant."""
        kappa_squared = 8 / range_m**2
        operator = (sparse.diags(kappa_squared * self._mass) + self._stiffness).tocsc()
        between = 1 / (4 * np.pi * kappa_squared * sd**2 * self._mass)
        log_determinant = 2 * Factor(operator).log_determinant + np.log(between).sum()
        return (operator @ sparse.diags(between) @ operator).tocsc(), float(log_determinant)
