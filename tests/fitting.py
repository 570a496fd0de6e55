"""Histories for the tests to fit. The simulator made the files in seabed/histories/."""

from pathlib import Path

import pandas as pd

from spatialsim.api import projection_scenario
from spatialsim.api.history import WantedHistory
from spatialsim.api.history_fit import HistoryFit
from spatialsim.conditioning.history.soundness import faults
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.scenario.experiment.reading import experiment_of, read_table_of
from spatialsim.scenario.management.procedure import Reference
from worlds import loop, whole

HISTORIES = Path(__file__).parent / "seabed/histories"
EVEN = HISTORIES / "even"
PATCHY = HISTORIES / "patchy_deaths"
LATE = HISTORIES / "late_surveys"
SCALLOP = "seabed.species.scallop"


def wanted_of(folder, settings=None, **keys):
    path = folder / "bed.toml"
    given = read_table_of(path, list((settings or {}).items()))[0]
    keys = {"survey": "tows.csv", "landings": "landings.csv", "knots": 12} | keys
    keys = {key: value for key, value in keys.items() if value is not None}
    table, _ = projection_scenario.to_be_fitted(given, "scallop", keys, ())
    experiment = experiment_of(table, path, None)
    return table, WantedHistory.of(experiment.scenario, experiment.files, "scallop", seed=1)


def write_history(model, folder, survey=0, name="tows.csv"):
    """Its tows.csv and landings.csv. Gives the truth."""
    data, truth = model.observations("scallop"), whole(model.truth())
    stations, edges = data.stations[survey], model.design.species[0].edges
    x, y = data.ground.centres[stations.place].T
    tows = pd.DataFrame({"year": stations.year, "x_m": x, "y_m": y, "area_m2": stations.area})
    tows[[f"n_{edge:03.0f}" for edge in edges[:-1]]] = stations.counts
    tows.to_csv(folder / name, index=False)
    landings = truth[["year", "region"]].assign(catch_t=truth["catch"])
    landings.to_csv(folder / "landings.csv", index=False)
    return truth


class QuickFit:
    """As `condition` does, without the refits and the report."""

    def __init__(self, out, folder, settings=None, **keys):
        table, wanted = wanted_of(folder, settings, **keys)
        self.out, self.fit = out, fit_history(wanted.real.history, wanted.real.knots).final
        self.fitted = FittedStock.of(self.fit, spawning_step=0, seed=1)
        assert not faults(self.fitted)
        self.history = whole(self.fitted.history_table())
        self._handing_on = HistoryFit(wanted.design, wanted.real, "scallop", Reference(), seed=1)
        self.stored = self._handing_on.stored(self.fitted)
        self.stored.write(out / "posterior.npz")
        projection_scenario.write(
            table, "scallop", wanted.real.gears, "posterior.npz", wanted.files, out
        )

    def outlook(self):
        return self._handing_on.outlook(self.stored, draws=24)

    def onward(self, rule, replicates=6, **years):
        settings = {"procedures.F40": "unset", "procedures.on.rule": rule, "years": years}
        return pd.concat(loop(self.out, settings, n + 1)["timeseries"] for n in range(replicates))
