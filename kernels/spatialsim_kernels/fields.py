"""Correlated normal fields, drawn on a device from counter-based random numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import LANES, DeviceArray, FloatArray, IndexArray, Product
from spatialsim_kernels.stages import PartialProduct, solving_products


class DenseRoot(NamedTuple):
    """A field is lower @ noise, at these `columns` [node]."""

    lower: FloatArray
    columns: IndexArray


@dataclass(frozen=True, eq=False)
class SparseRoot:
    """A field is A⁻¹ (scale × noise) at the `nodes`, over `sd` [node].

    A[order][:, order] = L D Lᵀ, where `below` is L without its diagonal of ones. `solve` does the
    whole of it on the host, for noise [mesh node, draw].
    """

    below: sparse.csc_matrix
    diagonal: FloatArray
    order: IndexArray
    scale: FloatArray
    nodes: IndexArray
    sd: FloatArray
    solve: Callable[[FloatArray], FloatArray]

    @cached_property
    def products(self) -> list[PartialProduct]:
        """The same solve for a device, as sparse products. Each reads what the one before it
        wrote."""
        size = len(self.order)
        count = len(self.nodes)
        wanted = np.argsort(self.order)[self.nodes]
        ordered = sparse.csr_matrix(
            (self.scale[self.order], (range(size), self.order)), (size, size)
        )
        chosen = sparse.csr_matrix((1 / self.sd, (range(count), wanted)), (count, size))
        return [
            PartialProduct(np.arange(size), ordered),
            *solving_products(self.below, self.diagonal),
            PartialProduct(np.arange(count), chosen),
        ]


def normals(device: Device, key: int, first: int, draws: int, each: int, count: int) -> DeviceArray:
    """Standard normals [draws × each, count]. A draw depends only on the key and its number."""
    xp = device.xp
    pages = -(-count // (2 * LANES))
    uniform = xp.empty((2, draws * each, pages, LANES), device.real)
    device.run("uniforms", draws * each, key, first * each, draws * each, pages, uniform)
    radius = xp.sqrt(-2 * xp.log(uniform[0]))
    angle = 2 * np.pi * uniform[1]  # Box and Muller
    pairs = xp.concatenate([radius * xp.cos(angle), radius * xp.sin(angle)], axis=1)
    return xp.ascontiguousarray(pairs.reshape(draws * each, -1)[:, :count])


class Fields:
    """A series of sets of fields with variance one.

    mixing: [field, field], the lower root of the correlation within a set.
    """

    def __init__(
        self, device: Device, root: DenseRoot | SparseRoot, mixing: FloatArray, key: int
    ) -> None:
        self._device = device
        self._root = root
        self._key = key
        self._mixing = device.upload(mixing, device.real)
        if isinstance(root, DenseRoot):
            self._upper = device.upload(root.lower.T, device.real)
            self._columns = device.upload(root.columns, np.int64)
        elif not device.is_host:
            self._products = [_on_device(device, product) for product in root.products]

    def draw(self, first: int, draws: int) -> DeviceArray:
        """Independent sets [draw, field, node], numbered from `first`."""
        device = self._device
        root = self._root
        each = len(self._mixing)
        count = len(root.lower) if isinstance(root, DenseRoot) else len(root.order)
        noise = normals(device, self._key, first, draws, each, count)
        fields = self._by_product(noise) if isinstance(root, DenseRoot) else self._by_solve(noise)
        fields = fields.reshape(draws, each, -1)
        return fields if each == 1 else device.xp.matmul(self._mixing, fields)

    def _by_product(self, noise: DeviceArray) -> DeviceArray:
        xp = self._device.xp
        if self._device.is_host:  # BLAS can skip the half that is zero
            multiply = linalg.get_blas_funcs("trmm", [self._upper])
            fields = multiply(1, self._upper.T, noise.T, lower=1, overwrite_b=1).T
        else:
            fields = xp.matmul(noise, self._upper)
        return xp.take(fields, self._columns, axis=1)

    def _by_solve(self, noise: DeviceArray) -> DeviceArray:
        device = self._device
        root = self._root
        assert isinstance(root, SparseRoot)
        if device.is_host:
            return np.ascontiguousarray(root.solve(noise.T.astype(np.float64)).T, device.real)
        # The inner products pass their values back and forth between two arrays.
        there, back = (device.xp.empty(noise.shape, np.float64) for _ in range(2))
        fields = device.xp.empty((len(noise), len(root.nodes)), np.float64)
        targets = [there, *[back, there] * (len(self._products) // 2 - 1), fields]
        source = noise.astype(np.float64)
        for product, target in zip(self._products, targets, strict=True):
            lengths = source.shape[1], target.shape[1]
            device.run(
                "multiply", len(noise) * product.row_count, product, source, target, *lengths
            )
            source = target
        return fields.astype(device.real)


class FieldSeries:
    """Multipliers with a mean of one, from fields that are AR(1) in time.

    log_sd: [field]. A multiplier is exp(σx − σ²/2), or with `logistic`, 2 / (1 + exp(−σx)).
    """

    def __init__(
        self,
        device: Device,
        fields: Fields,
        log_sd: FloatArray,
        correlation: float,
        logistic: bool,
        batch: int,
    ) -> None:
        self._device = device
        self._fields = fields
        self._batch = batch
        self._correlation = correlation
        self._logistic = logistic
        self._log_sd = device.upload(log_sd[:, None], device.real)
        self._state: DeviceArray | None = None
        self._first = 0
        self._ready = ()

    def multiplier(self, number: int) -> DeviceArray:
        """The multipliers of one draw [field, node]. Draws must be asked for in order."""
        if not 0 <= number - self._first < len(self._ready):
            self._ready = self._draw_ahead(number)
            self._first = number
        return self._ready[number - self._first]

    def _draw_ahead(self, first: int) -> DeviceArray:
        series = self._fields.draw(first, self._batch)
        kept = self._correlation
        if kept:
            # The very first draw keeps its variance of one, so that the series starts stationary.
            series[int(self._state is None) :] *= float(np.sqrt(1 - kept**2))
            for draw in range(self._batch):
                if self._state is not None:
                    series[draw] += kept * self._state
                self._state = series[draw]
        if self._logistic:
            return 1 + self._device.xp.tanh(series * (self._log_sd / 2))
        return self._device.xp.exp(series * self._log_sd - self._log_sd * self._log_sd / 2)


def survival(
    device: Device, hazard: DeviceArray, multiplier: DeviceArray, times: float
) -> DeviceArray:
    """The share that survives, exp(−hazard × multiplier × times), for hazard [species, size or 1,
    1] in one step."""
    return device.xp.exp(hazard * -times * multiplier)


def recruits(expected: DeviceArray, season: DeviceArray, multiplier: DeviceArray) -> DeviceArray:
    """The recruits per m² in one step [species, node], from a year's expected ones and the step's
    share."""
    return expected * season * multiplier


def _on_device(device: Device, product: PartialProduct) -> Product:
    return Product(
        row_count=len(product.targets),
        targets=device.upload(product.targets, np.int64),
        starts=device.upload(product.rows.indptr, np.int64),
        columns=device.upload(product.rows.indices, np.int64),
        values=device.upload(product.rows.data),
    )
