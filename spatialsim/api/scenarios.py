"""Finding and loading scenarios, and copying a case."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from spatialsim.api.projection_scenario import as_it_would_be_fitted
from spatialsim.data.store import folders
from spatialsim.errors import InputError, naming, suggest
from spatialsim.report.studies import cases
from spatialsim.scenario.experiment.reading import Experiment, experiment_of, read_table_of
from spatialsim.scenario.files.code import Code

Source = str | Path | Mapping[str, Any] | Experiment
SCENARIO = "scenario.toml"


def load(
    scenario: Source, settings: Mapping[str, Any] | None = None, data: str | Path | None = None
) -> Experiment:
    """Read and check a scenario.

    Args:
        scenario: A file, a folder that holds scenario.toml, the name of a case, or a dictionary
            with the content of a scenario. A dictionary's files are looked for in the working
            folder, and its ``method`` and ``function`` keys may hold the classes and functions
            themselves. A DataFrame, a GeoDataFrame or an xarray object serves for any file.
        settings: Dotted keys with new values, as ``--set`` gives them.
        data: A folder in which to look for the scenario's files.

    Returns:
        The checked scenario, for :func:`run`, :func:`tune` or :func:`start`.

    Raises:
        InputError: If any key is wrong.

    Example:
        >>> spatialsim.load(small_scenario, {"replicates": 50})
        Experiment('scenario': 1 scenario(s), procedures steady; 50 replicates of 10 + 5 years)
    """
    if isinstance(scenario, Experiment) and not settings and data is None:
        return scenario
    given = content_of(scenario, settings, data)
    return experiment_of(given.table, given.path, given.data, given.code)


def load_to_check(
    scenario: Source, settings: Mapping[str, Any], data: str | Path | None
) -> Experiment:
    """Load a scenario for `check`. Its history need not have been fitted yet."""
    given = content_of(scenario, settings, data)
    with naming(given.path):
        table = as_it_would_be_fitted(given.table)
    return experiment_of(table, given.path, given.data, given.code)


class ScenarioContent(NamedTuple):
    """A scenario that has not been checked, where its files are, and any objects that it names."""

    table: dict[str, Any]
    path: Path
    data: Path | None
    code: dict[str, Code]


def content_of(
    scenario: Source, settings: Mapping[str, Any] | None, data: str | Path | None
) -> ScenarioContent:
    changes = list((settings or {}).items())
    folder = Path(data) if data else None
    if isinstance(scenario, Experiment):
        path = scenario.path
        folder = folder or scenario.files.data
        table, code = read_table_of(path, changes, scenario.table, scenario.files.code)
    elif isinstance(scenario, Mapping):
        table, code = read_table_of(path := Path("scenario"), changes, scenario)
    else:
        table, code = read_table_of(path := locate(scenario), changes)
    return ScenarioContent(table, path, folder, code)


def locate(scenario: str | Path) -> Path:
    """The file of a scenario, of a folder that holds one, or of a case."""
    path = Path(scenario)
    if (path / SCENARIO).is_file():
        return path / SCENARIO
    if path.is_file():
        return path
    if str(scenario) not in cases():
        raise InputError(
            f'"{scenario}" is neither a scenario file nor a case; {suggest(str(scenario), cases())}'
        )
    return cases()[str(scenario)] / SCENARIO


def copy_case(case: str, folder: Path) -> None:
    """Copy a case's scenario, data and README. Its analysis stays in the package."""
    if case not in cases():
        raise InputError(f'there is no case "{case}"; {suggest(case, cases())}')
    sources = [path for path in cases()[case].iterdir() if path.is_file() and path.suffix != ".py"]
    for path in (folder / source.name for source in sources):
        if os.path.lexists(path) or folder.is_file():
            raise InputError(
                f"{folder if folder.is_file() else path}: would be overwritten; choose another "
                "folder"
            )
    for source in sources:
        folders.copy(source, folder / source.name)
