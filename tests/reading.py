"""Short ways to call the readers."""

from spatialsim.data.places.surfaces import read_depth
from spatialsim.scenario.seabed.ground import Surface


def depths_in(path, column, plane, places, **keys):
    return read_depth(path, Surface(file=path.name, column=column, **keys), plane, places).values[0]
