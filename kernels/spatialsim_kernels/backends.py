"""Finding a back end, and how many workers it has room for."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from spatialsim_kernels.device import Device

INSTALL = (
    'install an NVIDIA driver, and `pip install ".[gpu]"` for CUDA 12 or ".[gpu-cuda13]" in the '
    "spatialsim folder"
)
SHARED_BYTES = 48 * 1024  # what every CUDA device gives a block without asking
CONTEXT_BYTES = 5e8  # allowed for each process's CUDA context and libraries


class BackendError(RuntimeError):
    """The back end asked for is missing, or too small. The message gives the remedy."""


class Needs(NamedTuple):
    """What one worker asks of a device."""

    state_bytes: int
    sizes: int
    precision: str


@dataclass(frozen=True)
class Backend:
    """Where kernels run. `devices` are GPUs, which workers take in turn. This uses the first."""

    name: Literal["cpu", "gpu"] = "cpu"
    description: str = "CPU (numba)"
    threads: int = 1
    devices: tuple[int, ...] = ()

    def for_worker(self, worker: int, threads: int) -> "Backend":
        devices = (self.devices[worker % len(self.devices)],) if self.devices else ()
        return Backend(self.name, self.description, threads, devices)

    def device(self, precision: str) -> Device:
        if self.name == "gpu":
            from spatialsim_kernels.gpu.device import Gpu

            return Gpu(precision, self.devices[0])
        from spatialsim_kernels.cpu.device import Cpu

        return Cpu(precision, self.threads)

    def seats(self, needs: Needs, workers: int) -> tuple[int, ...]:
        """A GPU for each of as many of the workers as fit. Raises BackendError if none does."""
        import cupy

        from spatialsim_kernels.gpu.device import shared_bytes

        if (shared := shared_bytes(needs.sizes, needs.precision)) > SHARED_BYTES:
            raise BackendError(
                f"{needs.sizes} sizes need {shared / 1024:.0f} kB of shared memory, and the GPU "
                f"has {SHARED_BYTES // 1024} kB; use fewer sizes, float32, or --backend cpu"
            )
        each = needs.state_bytes + CONTEXT_BYTES
        free = {device: cupy.cuda.Device(device).mem_info[0] for device in self.devices}
        seats = [
            device
            for sharing in range(1, workers + 1)
            for device in self.devices
            if sharing * each <= free[device]
        ]
        if not seats:
            roomiest = max(free, key=free.__getitem__)
            raise BackendError(
                f"the run may need {each / 1e9:.2f} GB on GPU {roomiest}, which has "
                f'{free[roomiest] / 1e9:.2f} GB free; use larger cells, depletion = "node", '
                "or --backend cpu"
            )
        return tuple(seats[:workers])


def _try(device: Device) -> None:
    """Compile and run one of our kernels, and CuPy's own sums and products."""
    from spatialsim_kernels.fields import normals

    noise = normals(device, key=1, first=0, draws=2, each=1, count=2)
    device.download(device.xp.matmul(noise, noise).sum(axis=0))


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
            _try(Backend("gpu", devices=(device,)).device("float32"))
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
