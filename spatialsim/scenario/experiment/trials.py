"""A scenario rewritten to try several values of one key of one procedure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from spatialsim.errors import InputError, naming, require_known
from spatialsim.scenario.experiment.reading import Experiment, experiment_of, merged, nested
from spatialsim.scenario.experiment.weights import reference_sets
from spatialsim.scenario.spellings import other_spellings

FRESH = 1_000_003  # added to the seed for the check
Table = dict[str, Any]


def _has(table: Any, change: Any) -> bool:
    """Says whether a table sets the key at which a nested change ends."""
    if not isinstance(change, dict) or not isinstance(table, dict):
        return True
    return any(
        name in table and _has(table[name], inner)
        for key, inner in change.items()
        for name in (key, *other_spellings(key))
    )


@dataclass(frozen=True)
class Trials:
    """`table` is the experiment's own, with its settings."""

    experiment: Experiment
    table: Table
    procedure: str
    key: str

    def check(self) -> None:
        scenario = self.experiment.scenario
        require_known("--procedure", [self.procedure], scenario.procedures, "procedure")
        if not scenario.years.feedback:
            raise InputError("years.feedback: is 0, so no procedure manages anything; raise it")
        for metric in self._metrics:
            if metric.endswith("_score"):
                raise InputError(
                    f"metrics: {metric} depends on the other values tried; use another"
                )
        for factor, levels in scenario.factors.items():
            for level, changes in levels.items():
                if _has(changes, self._change(0)):
                    raise InputError(
                        f"factors.{factor}.{level}: sets the key that is to be tuned; remove that"
                    )
        if self._baseline == self.procedure:
            raise InputError("metrics.baseline: is the procedure that is to be tuned; name another")

    @property
    def _metrics(self) -> list[str]:
        named = [objective.metric for objective in self.experiment.scenario.objectives.values()]
        return [
            *named,
            *(variant.scenario.metrics.maximise for variant in self.experiment.variants),
        ]

    @property
    def _baseline(self) -> str | None:
        """It is run too, if a metric is relative to it."""
        scenario = self.experiment.scenario
        if not any(metric.endswith("_relative") for metric in self._metrics):
            return None
        return scenario.metrics.baseline or next(iter(scenario.chosen_procedures))

    def _change(self, value: float) -> Table:
        return {"procedures": {self.procedure: nested(self.key, value)}}

    def name_of(self, value: float) -> str:
        return f"{self.key} = {value:.12g}"

    def tuned(self, value: float) -> Table:
        return merged(self.table, self._change(value))

    def _with_only(self, table: Table, copies: dict[str, Table], is_top: bool = True) -> Table:
        """The procedure becomes these copies, each with its change; in the factors' levels too."""
        given = table.get("procedures", {})
        procedures = {
            name: procedure_keys for name, procedure_keys in given.items() if name == self._baseline
        }
        if is_top or self.procedure in given:
            procedure_keys = given.get(self.procedure, {})
            procedures |= {
                n: merged(procedure_keys, change) if is_top else procedure_keys
                for n, change in copies.items()
            }
        only = {key: value for key, value in table.get("only", {}).items() if key != "procedures"}
        metrics = {
            key: value for key, value in table.get("metrics", {}).items() if key != "baseline"
        }
        changed = table | {"procedures": procedures, "only": only, "metrics": metrics}
        if is_top:
            changed["factors"] = {
                factor: {
                    name: self._with_only(level_keys, copies, False)
                    for name, level_keys in levels.items()
                }
                for factor, levels in table.get("factors", {}).items()
            }
            changed.pop("study", None)
        return changed

    def _experiment(self, table: Table) -> Experiment:
        experiment = self.experiment
        found = experiment_of(table, experiment.path, experiment.files.data, experiment.files.code)
        return replace(found, files=replace(found.files, fits=experiment.files.fits))

    def trying(self, values: Sequence[float]) -> Experiment:
        """Robustness tests are left out, since the value is not tuned to them."""
        copies = {self.name_of(value): nested(self.key, value) for value in values}
        with naming(f"--key {self.key}"):
            found = self._experiment(self._with_only(self.table, copies) | {"output": {}})
        sets = reference_sets(
            found.scenario.factors, [variant.levels for variant in found.variants]
        )
        members = sorted({number for members in sets.values() for number in members})
        return replace(found, variants=tuple(found.variants[n] for n in members) or found.variants)

    def checking(self, value: float) -> Experiment:
        table = self._with_only(self.table, {self.procedure: nested(self.key, value)})
        return self._experiment(table | {"seed": self.experiment.scenario.seed + FRESH})
