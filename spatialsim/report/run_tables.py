"""A run's stored replicates as CSV, Parquet and NetCDF."""

from spatialsim.data.store import folders
from spatialsim.report.results import RunTables

TABLES = (
    "timeseries",
    "fits",
    "advice",
    "in_season",
    "estimates",
    "indices",
    "stocks",
    "boundary_errors",
    "draws",
    "parameters",
)


def write_tables(results: RunTables) -> None:
    for name in TABLES:
        if columns := results.columns(name):
            folders.write_csv(
                results.folder / f"{name}.csv",
                (part.reindex(columns=columns) for part in results.parts(name)),
            )
    output = results.manifest["scenario"]["output"]
    if output["tows"] and results.columns("tows"):
        import pyarrow as pa
        from pyarrow import parquet

        with folders.replacing(results.folder / "tows.parquet") as path:
            writer = None
            for part in results.parts("tows"):
                names = dict.fromkeys(part.select_dtypes("category"), "str")
                table = pa.Table.from_pandas(part.astype(names), preserve_index=False)
                writer = writer or parquet.ParquetWriter(path, table.schema)
                writer.write_table(table)
            assert writer
            writer.close()
    for n, name in enumerate(
        results.scenarios if output["maps"] and results.columns("maps") else []
    ):
        if next(results.parts("triangles", n), None) is not None:
            from spatialsim.scenario.files.netcdf import netcdf_bytes

            with folders.replacing(
                results.folder / "maps" / f"{folders.file_name(str(n + 1), name)}.nc"
            ) as path:
                path.write_bytes(netcdf_bytes(results.maps(name)))
