"""Finding a back end, and how many workers it has room for."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from spatialsim_kernels.device import Device

INSTALL = (
    'install an NVIDIA driver, and `pip install ".[gpu]"` for CUDA 12 or ".[gpu-cuda13]" in the '
    "spatialsim folder"
)
SHARED_BYTES = 48 * 1024  # what every CUDA device gives a block without asking
CONTEXT_BYTES = 5e8  # allowed for each process's CUDA context and libraries


class BackendError(RuntimeError):
    """The back end asked for is missing, or too small. The message gives the remedy."""


class MemoryNeeds(NamedTuple):
    """What one worker asks of a device: bytes for one state, as expected and if every cell were
    towed; and how many states are alive at once."""

    state_bytes: int
    sizes: int
    precision: str
    full_state_bytes: int = 0
    states: float = 1.0

    @property
    def usual_bytes(self) -> float:
        return self.states * self.state_bytes

    @property
    def most_bytes(self) -> float:
        return self.states * max(self.state_bytes, self.full_state_bytes)


class GpuCard(NamedTuple):
    """A GPU as it was found. One that `is_exclusive` serves only one process at a time."""

    number: int
    name: str
    software: str
    free_bytes: float
    is_exclusive: bool


@dataclass(frozen=True)
class Backend:
    """Where kernels run. `devices` are GPUs, which workers take in turn. This uses the first."""

    name: Literal["cpu", "gpu"] = "cpu"
    description: str = "CPU (numba)"
    threads: int = 1
    devices: tuple[int, ...] = ()
    cards: tuple[GpuCard, ...] = ()

    def for_worker(self, worker: int, threads: int) -> "Backend":
        devices = (self.devices[worker % len(self.devices)],) if self.devices else ()
        return Backend(self.name, self.description, threads, devices)

    def device(self, precision: str) -> Device:
        if self.name == "gpu":
            from spatialsim_kernels.gpu.device import Gpu

            return Gpu(precision, self.devices[0])
        from spatialsim_kernels.cpu.device import Cpu

        return Cpu(precision, self.threads)

    def seats(self, needs: MemoryNeeds, workers: int) -> tuple[int, ...]:
        """A GPU for each of as many of the workers as fit. Raises BackendError if none does."""
        from spatialsim_kernels.gpu.device import shared_bytes

        if (shared := shared_bytes(needs.sizes, needs.precision)) > SHARED_BYTES:
            raise BackendError(
                f"{needs.sizes} sizes need {shared / 1024:.0f} kB of shared memory, and the GPU "
                f"has {SHARED_BYTES // 1024} kB; use fewer sizes, float32, or --backend cpu"
            )
        each = needs.most_bytes + CONTEXT_BYTES
        seats = [
            card.number
            for sharing in range(1, workers + 1)
            for card in self.cards
            if sharing * each <= card.free_bytes and (sharing == 1 or not card.is_exclusive)
        ]
        if not seats:
            roomiest = max(self.cards, key=lambda card: card.free_bytes)
            raise BackendError(
                f"the run may need {each / 1e9:.2f} GB on GPU {roomiest.number}, which has "
                f"{roomiest.free_bytes / 1e9:.2f} GB free; raise seabed.ground.tows_per_cell, or "
                "use --backend cpu"
            )
        return tuple(seats[:workers])


def _card(cupy: Any, number: int) -> GpuCard:
    """Compile and run one of our kernels there, and CuPy's own sums and products."""
    from spatialsim_kernels.fields import normals

    device = Backend("gpu", devices=(number,)).device("float32")
    runtime = cupy.cuda.runtime
    noise = normals(device, key=1, first=0, draws=2, each=1, count=2)
    device.download(device.xp.matmul(noise, noise).sum(axis=0))
    return GpuCard(
        number=number,
        name=runtime.getDeviceProperties(number)["name"].decode(),
        software=f"CuPy {cupy.__version__}, driver {runtime.driverGetVersion()}",
        free_bytes=cupy.cuda.Device(number).mem_info[0],
        is_exclusive=runtime.deviceGetAttribute(runtime.cudaDevAttrComputeMode, number) != 0,
    )


def find_gpus() -> Backend:
    """The devices that can compile and run a kernel. Raises BackendError if there are none.

    This process then holds a context on each.
    """
    cards = []
    problem = "it finds no CUDA device"
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:  # a missing package, driver or library each raises its own kind
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError(f"no usable GPU (CuPy is not installed); {INSTALL}") from None
        count = 0
        problem = first_line(error)
    for number in range(count):
        try:
            cards.append(_card(cupy, number))
        except Exception as error:
            problem = first_line(error)
    if not cards:
        raise BackendError(f"no usable GPU: CuPy is installed, but fails ({problem}); {INSTALL}")
    description = f"GPU ({', '.join(card.name for card in cards)})"
    return Backend("gpu", description, 1, tuple(card.number for card in cards), tuple(cards))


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


def first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error))
