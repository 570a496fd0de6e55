"""NetCDF through memory, since on Windows its library cannot open a path with accents in it."""

import mmap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from spatialsim.errors import InputError


@contextmanager
def opened_netcdf(path: Path) -> Iterator[Any]:
    """A netCDF4 Dataset. The file is mapped, so only the parts that are used are read."""
    import netCDF4

    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb"))
            content: Any = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            dataset = stack.enter_context(netCDF4.Dataset("input.nc", memory=content))
        except (OSError, ValueError):
            raise InputError(f"{path}: cannot be read as NetCDF; check the file") from None
        yield dataset


def netcdf_bytes(dataset: Any) -> bytes:
    """The NetCDF file of an xarray Dataset."""
    import netCDF4
    import xarray

    file = netCDF4.Dataset("output.nc", "w", memory=1)
    dataset.dump_to_store(xarray.backends.NetCDF4DataStore(file))
    return bytes(file.close())
