"""Which histories a command must fit, and where each is kept."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console

from spatialsim.api import projection_scenario
from spatialsim.api.history_fit import OUTPUTS, POSTERIOR, HistoryFit
from spatialsim.api.history_requests import Requests, read_requests
from spatialsim.api.returned import Output
from spatialsim.api.scenarios import ScenarioContent
from spatialsim.conditioning.history.stored import SUMMARY
from spatialsim.data.store import folders
from spatialsim.errors import naming
from spatialsim.loop.job import check_drawn
from spatialsim.loop.running.workers import one_thread
from spatialsim.scenario.experiment.reading import Experiment, experiment_of
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.given import name_of
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.seabed.fitted import OF_THE_FUTURE
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.real_data import RealData, read_real_data

FOLDER = "history"  # in a run's


class WantedHistory(NamedTuple):
    """A history to fit. `identity` has all that decides the fit."""

    stock: str
    scenario: Scenario
    design: SeabedDesign
    real: RealData
    files: Files
    identity: dict[str, Any]

    @classmethod
    def of(cls, scenario: Scenario, files: Files, stock: str, seed: int) -> "WantedHistory":
        design = SeabedDesign(scenario, files)
        real = read_real_data(design, stock, files)
        n = design.stocks.index(stock)
        keys: tuple[str, ...] = (
            design.keys.model_dump_json(include={"ground", "regions", "areas"}),
            design.histories.keys[n].model_dump_json(exclude=OF_THE_FUTURE),
            f"{stock} {real.gears} {real.history.years} {design.species[n].edges}",
        )
        if real.history.stock_recruit:
            keys += (
                design.species[n].recruitment.model_dump_json(),
                str(design.species[n].maturity),
            )
        deciding = hashlib.sha256("\n".join(keys).encode())
        for values in design.histories.given[n].values():
            deciding.update(np.asarray(values, np.float32).tobytes())
        identity = {
            "version of spatialsim": metadata.version("spatialsim"),
            "scenario": deciding.hexdigest(),
            "input file": sorted(files.hashes.values()),
            "seed": seed,
        }
        return cls(stock, scenario, design, real, files, identity)

    def fit(self, out: Path, quiet: bool, requests: Requests) -> Output:
        console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True)
        reference = self.scenario.metrics.true_reference
        seed = self.identity["seed"]
        fit = HistoryFit(self.design, self.real, self.stock, reference, seed)
        return fit.carry_out(out, console, requests)


def condition_on_history(
    given: ScenarioContent,
    out: Path,
    fitted: Mapping[str, Any],
    *,
    stock: str | None = None,
    years: Sequence[int] = (),
    seed: int = 1,
    quiet: bool = False,
    predict: Path | None = None,
    hindcast: int | list[int] | None = None,
    workers: int | None = None,
) -> Output:
    """Fit a scenario's history, and write one that goes on from its last year. `fitted` has the
    keys of a species' `fitted` table."""
    path = given.path
    with naming(path):
        stock = projection_scenario.chosen_stock(given.table, stock)
        table, notes = projection_scenario.to_be_fitted(given.table, stock, fitted, years)
    experiment = experiment_of(table | {"factors": {}, "only": {}}, path, given.data, given.code)
    with one_thread():
        with naming(path):
            wanted = WantedHistory.of(experiment.scenario, experiment.files, stock, seed)
            check_drawn(experiment.variants[0], wanted.design, experiment.files)
        requests = read_requests(
            wanted.design, wanted.real, stock, predict=predict, hindcast=hindcast, workers=workers
        )
        readings = [*wanted.real.readings, *experiment.files.readings]
        real = replace(wanted.real, notes=[*notes, *wanted.real.notes], readings=readings)
        wanted = wanted._replace(real=real)
        # The folder's scenario is kept once written, so all of it must be the same.
        whole = hashlib.sha256(wanted.design.keys.model_dump_json().encode()).hexdigest()
        marker = {"identity": wanted.identity | {"seabed": whole}, "converged": False}
        with folders.claim(
            out, SUMMARY, marker, (*OUTPUTS, "scenario.toml", projection_scenario.INPUTS)
        ):
            folders.keep_given(out, [*experiment.files.hashes, name_of(predict) if predict else ""])
            output = wanted.fit(out, quiet, requests)
            if not (out / "scenario.toml").exists():  # the user may have edited it
                projection_scenario.write(
                    table, stock, wanted.real.gears, POSTERIOR, experiment.files, out
                )
            folders.write_marker(out / SUMMARY, marker | output.summary)
    return output


def _to_fit(scenario: Scenario) -> dict[str, bool]:
    """The species whose histories it leaves to a run, and whether each may change afterwards."""
    species = scenario.seabed.species if scenario.seabed else {}
    return {
        name: species_keys.fitted.changes == "after-history"
        for name, species_keys in species.items()
        if species_keys.fitted and not species_keys.fitted.posterior
    }


def _wanted_by(experiment: Experiment) -> Iterator[tuple[str, WantedHistory]]:
    """The history that each variant wants, with the variant's label. One whose changes come after
    the history has the fit of the scenario without its factors. The run's seed chooses only the
    replicates' draws."""
    known: dict[tuple[str, str], WantedHistory] = {}
    for variant in experiment.variants:
        for stock, changes_later in _to_fit(variant.scenario).items():
            shares_the_base = changes_later and stock in _to_fit(experiment.scenario)
            scenario = experiment.scenario if shares_the_base else variant.scenario
            key = stock, scenario.model_dump_json(include={"seabed", "years"})
            if key not in known:
                files = Files(
                    experiment.files.folder, experiment.files.data, code=dict(experiment.files.code)
                )
                with naming(experiment.path):
                    known[key] = WantedHistory.of(scenario, files, stock, seed=1)
            yield variant.label, known[key]


def histories_to_fit(experiment: Experiment) -> list[tuple[WantedHistory, list[str]]]:
    """Each distinct fit, with the labels of the variants that share it."""
    distinct: dict[str, tuple[WantedHistory, list[str]]] = {}
    with one_thread():
        for label, wanted in _wanted_by(experiment):
            distinct.setdefault(repr(wanted.identity), (wanted, []))[1].append(label)
            experiment.files.readings += wanted.real.readings
    return list(distinct.values())


def fit_for_run(experiment: Experiment, folder: Path, quiet: bool, workers: int | None) -> None:
    """Fit each history that the scenario asks for, unless the run's folder holds it already."""
    fits = histories_to_fit(experiment)
    folders.refuse_links(folder, [FOLDER])
    for number, (wanted, labels) in enumerate(fits, start=1):
        out = folder / FOLDER
        marker = {"identity": wanted.identity}
        if len(fits) > 1:
            out /= folders.file_name(str(number), wanted.stock)
        folders.check_claim(out, SUMMARY, wanted.identity, OUTPUTS)
        summary = folders.read_marker(out / SUMMARY) if (out / SUMMARY).exists() else {}
        if "seconds" not in summary or not (out / POSTERIOR).exists():
            with one_thread(), folders.claim(out, SUMMARY, marker, OUTPUTS):
                summary = wanted.fit(out, quiet, Requests(workers=workers)).summary
                folders.write_marker(out / SUMMARY, marker | summary | {"scenarios": labels})
        experiment.files.hashes |= wanted.files.hashes
        for label in labels:
            experiment.files.fits.setdefault(label, {})[wanted.stock] = out / POSTERIOR
