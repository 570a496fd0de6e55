"""`spatialsim mesh`"""

from pathlib import Path
from typing import Annotated

import typer

from spatialsim.cli.options import Crs, Layer, Out
from spatialsim.cli.screen import tell


def mesh(
    outline: Annotated[
        Path,
        typer.Argument(help="GeoJSON, a shapefile, a GeoPackage, a zip, or a table of corners."),
    ],
    out: Out,
    nodes: Annotated[int, typer.Option(help="Nodes to aim for on the ground.", metavar="N")] = 2000,
    cell_area: Annotated[float, typer.Option(help="The area of one tow.", metavar="M2")] = 4516,
    crs: Crs = None,
    extension_km: Annotated[
        float | None,
        typer.Option(
            help="How far the mesh goes beyond the ground. By default, a fifth of its diagonal."
        ),
    ] = None,
    layer: Layer = None,
) -> None:
    """Cover the outline of a ground with a mesh of triangles."""
    from spatialsim.api import meshing

    meshed = meshing.mesh(
        outline,
        out,
        nodes=nodes,
        cell_area=cell_area,
        crs=crs,
        extension_km=extension_km,
        layer=layer,
    )
    tell(meshed.summary)
    typer.echo(f"{' '.join(meshed.headline)} Wrote {out / 'mesh.png'}")
