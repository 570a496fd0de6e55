"""A user's scenario, rewritten to go on from a fitted history."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from spatialsim.data.store import folders
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.experiment.reading import merged
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.given import path_of
from spatialsim.scenario.files.parcel import contents, unpack
from spatialsim.scenario.files.writing import toml_text
from spatialsim.scenario.root import Years
from spatialsim.scenario.seabed.fitted import OF_THE_FUTURE, Fitted
from spatialsim.scenario.seabed.species import FITTED_RECRUITMENT
from spatialsim.scenario.section import validate

INPUTS = "inputs"
HEADER = """\
# It goes on from a fitted history. Each replicate has its own posterior draw of the stock, the
# habitat, the fields, and the multipliers of natural mortality and growth. All else is as it was
# given. Fit again after changing the biology, or the gear of the history's years.
"""
HISTORIES = "history_f", "history_catch_t"
LEVELS = {"unfished_per_m2", "unfished_biomass_t"}
DEFAULT_FEEDBACK = 10

Table = dict[str, Any]


def _inner(table: Any, *keys: str) -> Table:
    """The table under these keys. Anything else there is left for validation to refuse."""
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def chosen_stock(table: Table, stock: str | None) -> str:
    species = _inner(table, "seabed", "species")
    if not species:
        raise InputError("seabed.species: missing; a history is fitted to the seabed model")
    if stock is None and len(species) > 1:
        raise InputError(f"seabed.species: has {', '.join(species)}; choose one with --stock")
    require_known("--stock", [stock] if stock else [], species, "species")
    return stock or next(iter(species))


def _cut(history: Any, kept: slice) -> Any:
    if isinstance(history, dict):
        return {region: _cut(region_history, kept) for region, region_history in history.items()}
    return history[kept] if isinstance(history, list) else history


def to_be_fitted(
    given: Table, stock: str, fitted: Mapping[str, Any], years: Sequence[int]
) -> tuple[Table, list[str]]:
    """The scenario without all that the fit estimates, and with its history cut to `years`. And
    notes."""
    table = copy.deepcopy(given)
    notes = []
    span = validate(Years, table.get("years", {}), "years")
    history = range(span.first, span.first_feedback)
    wanted = sorted(set(history) & set(years or history))
    if not wanted:
        raise InputError(
            f"years: the history is {history[0]}-{history[-1]}, which --years misses; change one"
        )
    if len(wanted) < len(set(years)):
        notes.append(f"--years was cut to the scenario's history, {history[0]}-{history[-1]}.")
    first = wanted[0]
    count = wanted[-1] - wanted[0] + 1
    table["years"] = {
        "first": first,
        "history": count,
        "feedback": span.feedback or DEFAULT_FEEDBACK,
    }

    seabed = table["seabed"]
    species = _inner(table, "seabed", "species", stock)
    species.pop("start", None)
    for key in FITTED_RECRUITMENT:
        _inner(species, "recruitment").pop(key, None)
    kept = {key: value for key, value in _inner(species, "fitted").items() if key != "posterior"}
    if any("file" in keys for keys in fitted.get("surveys", {}).values()):
        # The command gives their files and their order, and the scenario their other keys.
        kept.pop("survey", None)
        kept.pop("gear", None)
        kept["surveys"] = {name: {} for name in fitted["surveys"]} | _inner(kept, "surveys")
    species["fitted"] = merged(kept, fitted) | ({"years": wanted} if len(wanted) < count else {})
    if len(seabed["species"]) == 1:
        seabed["burn_in_years"] = 0
        has_stations = species["fitted"].keys() & {"survey", "surveys"}
        if has_stations and species["fitted"].get("fields") != "scenario":
            seabed.pop("recruitment_field", None)
            seabed.pop("mortality_field", None)

    catches = [_inner(fleet, "catches") for fleet in _inner(seabed, "fleets").values()]
    is_alone = (
        sum(stock in catch_keys for catch_keys in catches) == 1
    )  # several share landings by their keys
    for by_species in catches:
        for name in by_species:
            species_keys = _inner(by_species, name)
            for key in species_keys.keys() & HISTORIES:
                species_keys[key] = _cut(
                    species_keys[key], slice(first - span.first, first - span.first + count)
                )
                if name == stock and is_alone:
                    del species_keys[key]
    return table, notes


def as_it_would_be_fitted(table: Table) -> Table:
    """The scenario as `condition` would fit it, for `check`. A species waits for a fit if it has no
    level, or if its history has no landings. The command is taken to give the stations of any
    surveys that it names no data from."""
    for stock in list(_inner(table, "seabed", "species")):
        species = _inner(table, "seabed", "species", stock)
        fitted = _inner(species, "fitted")
        has_a_level = _inner(species, "recruitment").keys() & LEVELS
        has_landings = isinstance(fitted.get("landings"), str) or "file" in _inner(
            fitted, "landings"
        )
        if has_landings or "posterior" in fitted or (has_a_level and "fitted" not in species):
            continue
        surveys = _inner(table, "seabed", "surveys")
        in_series = [
            _inner(fitted, "series", name).get("survey") for name in _inner(fitted, "series")
        ]
        towing: Table = {
            name: {}
            for name in surveys
            if stock in _inner(surveys, name, "catches")
            and name not in (*in_series, *_inner(fitted, "survey_totals"))
        }
        stations = (
            {"surveys": towing} if towing and not fitted.keys() & {"survey", "surveys"} else {}
        )
        if species and isinstance(species.get("fitted", {}), dict):
            table, _ = to_be_fitted(table, stock, stations, years=())
    return table


def _copied(source: Path, folder: Path) -> str:
    unpack(contents(source), folder)
    return f"{INPUTS}/{folder.name}/{source.name}"


def with_files_in_place(value: Any, files: Files, only_code: bool = False) -> Any:
    """Turns the names of files into whole paths, for a scenario that is written elsewhere."""
    if isinstance(value, dict):
        return {key: with_files_in_place(inner, files, only_code) for key, inner in value.items()}
    if isinstance(value, list):
        return [with_files_in_place(item, files, only_code) for item in value]
    if isinstance(value, str):
        name, colon, member = value.rpartition(":") if ".py:" in value else (value, "", "")
        is_a_name = name in files.hashes or (Path(name).suffix and len(name) < 200)
        is_a_name = is_a_name and not path_of(name)  # the folder keeps those under their names
        if is_a_name and (colon or not only_code) and (path := files.look_for(name)):
            return path.resolve().as_posix() + colon + member
    return value


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(inner, names) for key, inner in value.items()}
    return names.get(value, value) if isinstance(value, str) else value


def after_the_fit(fitted: Table, posterior: str) -> Table:
    """A species' `fitted` table, once it has a posterior."""
    return {"posterior": posterior} | {
        key: value for key, value in fitted.items() if key in (*OF_THE_FUTURE, "growth_areas")
    }


def write(
    table: Table, stock: str, gears: Sequence[str], posterior: str, files: Files, out: Path
) -> None:
    """The ground's files are copied, so that the folder stands alone. Plug-ins are not."""
    table = copy.deepcopy(table)
    species = table["seabed"]["species"][stock]
    fitted = species.pop("fitted")
    names = {
        name: _copied(files.find(name, name), out / INPUTS / str(number))
        for number, name in enumerate(list(files.hashes), start=1)
        if name not in validate(Fitted, fitted).data_files
    }
    table["seabed"] = _renamed(table["seabed"], names)
    table["seabed"]["species"][stock]["fitted"] = after_the_fit(fitted, posterior)
    for survey in (table["seabed"]["surveys"][gear] for gear in gears):
        if len(survey["catches"]) == 1 and fitted.get("survey_noise") != "scenario":
            survey.pop("tow_log_sd", None)
    for name, species in table["seabed"]["species"].items():
        table["seabed"]["species"][name] = with_files_in_place(species, files, only_code=True)
    for key in table.keys() & {"procedures", "factors", "metrics"}:
        table[key] = with_files_in_place(table[key], files)
    folders.write_text(out / "scenario.toml", HEADER + toml_text(table))
