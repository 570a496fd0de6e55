"""Fitting a scenario's history to survey stations and landings."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from rich.console import Console

from spatialsim.api import onward
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import first_guess
from spatialsim.conditioning.history.summary import FittedStock, mohns_rho
from spatialsim.conditioning.spacetime.fitting import fit_fields
from spatialsim.data import store
from spatialsim.errors import InputError
from spatialsim.loop.processes import cores
from spatialsim.loop.workers import one_thread
from spatialsim.scenario.files import Files
from spatialsim.scenario.reading import Experiment, experiment_of, naming, read_toml
from spatialsim.scenario.root import Scenario
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.real_data import RealData, read_real_data

MARKER, POSTERIOR = "condition.json", "posterior.npz"
TABLES = ("history", "recruits", "residuals", "sizes", "retrospective")
OUTPUTS = (POSTERIOR, "report.html", "figures", *(f"{name}.csv" for name in TABLES))
LEARNING_ROUNDS, SETTLED_CHANGE = 10, 0.02


def _to_fit(scenario: Scenario) -> list[str]:
    species = scenario.seabed.species if scenario.seabed else {}
    return [name for name, own in species.items() if own.fitted and own.fitted.survey]


def _read(scenario: Scenario, files: Files, stock: str) -> tuple[SeabedDesign, RealData]:
    design = SeabedDesign(scenario, files)
    return design, read_real_data(design, stock, files)


def _identity(scenario: Scenario, files: Files, seed: int) -> dict[str, Any]:
    assert scenario.seabed
    deciding = (
        scenario.seabed.model_dump_json() + f"{scenario.years.first} {scenario.years.history}"
    )
    return {
        "version of spatialsim": metadata.version("spatialsim"),
        "scenario": hashlib.sha256(deciding.encode()).hexdigest(),
        "input file": sorted(files.hashes.values()),
        "seed": seed,
    }


def _fit(
    design: SeabedDesign, real: RealData, stock: str, out: Path, seed: int, console: Console
) -> dict[str, Any]:
    """Write the estimates, their checks and the report. Returns condition.json's content."""
    from spatialsim.report import history_page

    started, keys = time.perf_counter(), design.keys.species[stock].fitted
    species = design.species[design.stocks.index(stock)]
    assert keys

    def progress(text: str) -> None:
        console.print(f"{time.perf_counter() - started:4.0f} s  {stock}: {text}")

    model = HistoryModel(real.history, keys.knots)
    progress(f"fitting {len(model.tows):,} tows on {len(model.patches):,} knots")
    fit = fit_fields(
        first_guess(model),
        is_cold=True,
        learning_rounds=LEARNING_ROUNDS,
        settled_change=SETTLED_CHANGE,
        seed=seed,
        progress=progress,
    )
    progress("drawing from the posterior")
    fitted = FittedStock.of(fit, species.spawning_step, seed)
    fitted.stored(species.edges, real.gear, real.stations).write(out / POSTERIOR)
    progress("refitting without the last years' tows")
    tables = {
        "history": fitted.history_table(),
        "recruits": fitted.recruit_table(),
        "residuals": fitted.station_table(real.places),
        "sizes": fitted.size_table(real.stations),
        "retrospective": fitted.retrospective(seed, threads=min(cores(), 2)),
    }
    notes = [*real.notes, *fitted.notes()]
    if not fit.converged:
        notes.insert(0, f"The fit had NOT settled: its last round changed it by {fit.change:.0%}.")
    summary = {
        "stock": stock,
        "converged": fit.converged,
        "rounds": fit.rounds,
        "years": real.history.years,
        "stations": len(model.tows),
        "knots": len(model.patches),
        **fitted.estimates(),
        "mohns_rho": mohns_rho(tables["history"], tables["retrospective"]),
        "notes": notes,
        "readings": real.readings,
    }
    progress("drawing the report")
    corners = design.ground.mesh.nodes[design.ground.grid.triangles]
    history_page.write(out, summary, tables, corners, model.patches.of_place)
    return summary | {"seconds": time.perf_counter() - started}


def _console(quiet: bool) -> Console:
    return Console(stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True)


def condition_on_history(
    path: Path,
    out: Path,
    fitted: Mapping[str, Any],
    *,
    stock: str | None = None,
    years: Sequence[int] = (),
    data: Path | None = None,
    settings: Sequence[tuple[str, Any]] = (),
    seed: int = 1,
    quiet: bool = False,
) -> dict[str, Any]:
    """Fit the scenario at `path`, and write one that goes on from its last year. `fitted` has the
    keys of a species' `fitted` table."""
    given = onward.table_of(path, read_toml(path), settings)
    with naming(path):
        stock = onward.chosen_stock(given, stock)
        table, notes = onward.to_be_fitted(given, stock, fitted, years)
    experiment = experiment_of(table | {"factors": {}, "only": {}}, path, data)
    scenario, files = experiment.scenario, experiment.files
    with one_thread():
        with naming(path):
            design, real = _read(scenario, files, stock)
        marker = {"identity": _identity(scenario, files, seed), "converged": False}
        with store.claim(out, MARKER, marker, (*OUTPUTS, "scenario.toml", onward.INPUTS)):
            real = replace(real, notes=[*notes, *real.notes])
            summary = _fit(design, real, stock, out, seed, _console(quiet))
            if not (out / "scenario.toml").exists():  # the user may have edited it
                onward.write(table, stock, POSTERIOR, files, out)
            store.write_marker(out / MARKER, marker | summary)
    return summary


def read_unfitted(experiment: Experiment) -> list[str]:
    """Check the data of the histories that a run would fit. Returns notes."""
    notes = []
    for stock in _to_fit(experiment.scenario):
        with naming(experiment.path):
            real = _read(experiment.scenario, experiment.files, stock)[1]
        experiment.files.readings += real.readings
        notes += [f"{stock}: the run will first fit its history.", *real.notes]
    return notes


def fit_for_run(experiment: Experiment, folder: Path, quiet: bool) -> None:
    """Fit each history that the scenario asks for, unless the run's folder holds it already. It
    is fitted once, without the factors, and the seed only chooses the replicates' draws."""
    scenario, console = experiment.scenario, _console(quiet)
    stocks = _to_fit(scenario)
    for variant in experiment.variants:
        if not set(_to_fit(variant.scenario)) <= set(stocks) or any(
            variant.scenario.seabed.species[name].fitted != scenario.seabed.species[name].fitted
            for name in _to_fit(variant.scenario)
            if variant.scenario.seabed and scenario.seabed
        ):
            raise InputError(
                f"{experiment.path}: factors: {variant.label} changes what is fitted; fit each "
                "with spatialsim condition --landings, and let the levels name their posteriors"
            )
    for number, stock in enumerate(stocks, start=1):
        files = Files(experiment.files.folder, experiment.files.data)
        out = (
            folder / "history" / store.file_name(str(number), stock)
            if len(stocks) > 1
            else folder / "history"
        )
        with one_thread():
            with naming(experiment.path):
                design, real = _read(scenario, files, stock)
            marker = {"identity": _identity(scenario, files, seed=1)}
            store.check_claim(out, MARKER, marker["identity"], OUTPUTS)
            summary = store.read_marker(out / MARKER) if (out / MARKER).exists() else {}
            if "seconds" not in summary or not (out / POSTERIOR).exists():
                with store.claim(out, MARKER, marker, OUTPUTS):
                    summary = _fit(design, real, stock, out, 1, console)
                    store.write_marker(out / MARKER, marker | summary)
        experiment.files.hashes |= files.hashes
        experiment.files.readings += real.readings
        experiment.files.posteriors[stock] = out / POSTERIOR
        for note in summary["notes"]:
            console.print(f"Note: {note}")
