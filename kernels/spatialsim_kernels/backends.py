"""Finding a back end, and checking that a run fits on it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from spatialsim_kernels import gpu
from spatialsim_kernels.rows import Rows

INSTALL = 'install an NVIDIA driver for CUDA 12 and `pip install ".[gpu]"` in the spatialsim folder'
SHARED_BYTES = 48 * 1024  # what every CUDA device gives a block without asking


class BackendError(RuntimeError):
    """The back end asked for is missing, or too small. The message gives the remedy."""


@dataclass(frozen=True)
class Backend:
    """Where kernels run. `devices` are the usable GPUs; this process uses the first."""

    name: Literal["cpu", "gpu"] = "cpu"
    description: str = "CPU (numba)"
    threads: int = 1
    devices: tuple[int, ...] = ()

    def for_worker(self, worker: int, threads: int) -> "Backend":
        """The back end of one of several workers: they take the devices in turn."""
        devices = (self.devices[worker % len(self.devices)],) if self.devices else ()
        return Backend(self.name, self.description, threads, devices)

    def rows(self, *arguments: Any, **keywords: Any) -> Rows:
        """An empty state; the arguments are those of `Rows`."""
        if self.name == "gpu":
            import cupy

            cupy.cuda.Device(self.devices[0]).use()
            return gpu.GpuRows(*arguments, **keywords)
        from spatialsim_kernels.cpu import CpuRows

        rows = CpuRows(*arguments, **keywords)
        rows.threads = self.threads
        return rows

    def require_room(
        self, state_bytes: int, workers: int, sizes: int, width: int, dtype: str
    ) -> None:
        """Refuse a run whose workers, each with this much state, would not fit on the devices."""
        if self.name == "cpu":
            return
        import cupy

        shared = gpu.shared_bytes(sizes, width, dtype)
        if shared > SHARED_BYTES:
            raise BackendError(
                f"{sizes} sizes with growth across {width} of them need {shared / 1024:.0f} kB of "
                f"shared memory, and the GPU has {SHARED_BYTES // 1024} kB; "
                "use fewer sizes, more steps a year, float32, or --backend cpu"
            )
        for place, device in enumerate(self.devices):
            sharing = len(range(place, workers, len(self.devices)))
            free = cupy.cuda.Device(device).mem_info[0]
            if sharing * state_bytes > free:
                raise BackendError(
                    f"the run may need {sharing} × {state_bytes / 1e9:.2f} GB on GPU {device}, "
                    f"which has {free / 1e9:.2f} GB free; use fewer workers, larger cells, "
                    'depletion = "node", or --backend cpu'
                )


def find_gpus() -> Backend:
    """The devices that can compile and run a kernel. Raises BackendError if there are none."""
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:  # a missing package, driver or library each raises its own kind
        raise BackendError(f"no usable GPU ({_first_line(error)}); {INSTALL}") from None
    names, problem = {}, "no CUDA device"
    for device in range(count):
        try:
            backend = Backend("gpu", devices=(device,))
            rows = backend.rows(np.ones((1,) * 4), np.ones((1, 1)), np.zeros(1), 1, 0, "float32")
            rows.advance(np.ones(rows.density.shape), np.ones(rows.density.shape)[:, 0])
            rows.deaths()
            names[device] = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
        except Exception as error:
            problem = _first_line(error)
    if not names:
        raise BackendError(f"no usable GPU ({problem}); {INSTALL}")
    return Backend("gpu", f"GPU ({', '.join(names.values())})", devices=tuple(names))


def choose_backend(name: str = "auto") -> Backend:
    """The back end for "cpu", "gpu", or "auto": a usable GPU if there is one."""
    if name not in ("auto", "cpu", "gpu"):
        raise BackendError(f'unknown back end "{name}"; use auto, cpu or gpu')
    if name != "cpu":
        try:
            return find_gpus()
        except BackendError:
            if name == "gpu":
                raise
    return Backend()


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error))
