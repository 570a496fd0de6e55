"""Maps as a CF dataset on unstructured cells."""

import numpy as np
import pandas as pd
import xarray

from spatialsim.data.places.coordinates import LOCAL

LONG_NAMES = {
    "replicate": "replicate",
    "procedure": "management procedure",
    "year": "calendar year",
    "stock": "species",
    "triangle": "triangle of the mesh",
    "region": "region",
}


def map_dataset(maps: pd.DataFrame, triangles: pd.DataFrame) -> xarray.Dataset:
    """Each triangle is a cell, with its centre as the coordinate and its corners as the bounds."""
    axes = ["replicate", "procedure", "year", "stock", "triangle"]
    labels = {axis: np.array(list(dict.fromkeys(maps[axis].unique()))) for axis in axes}
    shape = [len(values) for values in labels.values()]
    described = {
        "biomass": ("biomass_kg_m2", {"long_name": "biomass on 1 January", "units": "kg m-2"}),
        "swept": ("swept", {"long_name": "area swept in the year, over the area", "units": "1"}),
    }
    dataset = xarray.Dataset(
        {
            name: (axes, maps[column].to_numpy().reshape(shape), about)
            for name, (column, about) in described.items()
        },
        labels | {"region": ("triangle", np.array(triangles["region"].tolist()))},
        {
            "Conventions": "CF-1.8",
            "title": "Simulated biomass and effort",
            "source": "spatialsim",
            "history": "Written by spatialsim run.",
        },
    )
    for axis in "xy":
        corners = triangles[[f"{axis}{corner}_m" for corner in (1, 2, 3)]].to_numpy()
        about = {
            "standard_name": f"projection_{axis}_coordinate",
            "units": "m",
            "bounds": f"{axis}_bounds",
        }
        dataset.coords[axis] = ("triangle", corners.mean(axis=1), about)
        dataset[f"{axis}_bounds"] = (("triangle", "corner"), corners)
    if (crs := triangles["crs"].iloc[0]) != LOCAL:
        import pyproj

        dataset["crs"] = ((), np.int32(0), pyproj.CRS.from_user_input(crs).to_cf())
        for name, units in (("longitude", "degrees_east"), ("latitude", "degrees_north")):
            dataset.coords[name] = (
                "triangle",
                triangles[name].to_numpy(),
                {"standard_name": name, "units": units},
            )
        for name in described:
            dataset[name].attrs["grid_mapping"] = "crs"
    _encode_as_cf(dataset, fields=list(described))
    return dataset


def _encode_as_cf(dataset: xarray.Dataset, fields: list[str]) -> None:
    """CF-1.8 has no 64-bit integers, and its coordinates may have no strings and no gaps.

    Names are stored as arrays of characters, which CF takes as labels and xarray as an index.
    """
    for name, variable in dataset.variables.items():
        if name in LONG_NAMES:
            variable.attrs["long_name"] = LONG_NAMES[str(name)]
        if variable.dtype.kind in "iu":
            variable.encoding["dtype"] = "int32"
        elif variable.dtype.kind in "UO":
            variable.encoding["dtype"] = "S1"
        if name in fields:
            others = (
                str(coordinate) for coordinate in dataset.coords if coordinate not in dataset.dims
            )
            variable.encoding["coordinates"] = " ".join(["procedure", "stock", *others])
        else:
            variable.encoding |= {"_FillValue": None, "coordinates": None}
