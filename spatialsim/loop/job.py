"""A scenario made ready to run: files read, plug-ins found, and every name checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from spatialsim.contracts.models import Design, RealHistory, real_histories
from spatialsim.errors import InputError, naming, under
from spatialsim.loop.planning import cautions
from spatialsim.loop.planning.plan import Plan, plan_of
from spatialsim.loop.plugins import recipes
from spatialsim.loop.plugins.recipes import Recipe
from spatialsim.scenario.experiment.distributions import Unknowns
from spatialsim.scenario.experiment.reading import Experiment, Variant
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.parcel import Parcel
from spatialsim.scenario.management.judging import UNCONVERGED
from spatialsim.scenario.root import Scenario


@dataclass(frozen=True)
class Job:
    """All that a worker needs for the replicates of one scenario. If that has `unknowns`, the
    design is the one at their medians, and the `parcel` has the files to build another."""

    label: str
    scenario: Scenario
    design: Design
    plans: tuple[Plan, ...]
    unknowns: Unknowns | None = None
    parcel: Parcel | None = None
    has_details: bool = True
    metrics: Mapping[str, Recipe] = field(default_factory=dict)

    def drawn(self, replicate: int) -> tuple[Design, dict[str, float]]:
        """A replicate's design, and the values that it drew."""
        if not (self.unknowns and self.parcel):
            return self.design, {}
        with self.parcel.opened() as files, naming(f"{self.label}, replicate {replicate}"):
            return drawn_design(self.unknowns, self.scenario, replicate, files)

    @property
    def reads_only_totals(self) -> bool:
        return all(plan.reads_only_totals for plan in self.plans)

    @property
    def missing_programs(self) -> list[str]:
        return [
            f'procedures.{plan.name}.{kind}.command: "{recipe.program.command[0]}" is not on this '
            "machine's PATH; install it, or give its whole path"
            for plan in self.plans
            for kind, recipe in plan.recipes.items()
            if recipe.program and not recipe.program.is_found
        ]

    def _of_history(self, history: RealHistory) -> list[str]:
        found = [f"the history of {history.stock}: {text}" for text in history.warnings]
        if history.converged is False and not self.scenario.metrics.accept_unconverged_history:
            found.append(f"the history of {history.stock} {UNCONVERGED}")
        return found

    @property
    def notes(self) -> list[str]:
        histories = real_histories(self.design)
        return [
            f"the history of {history.stock}: {note}"
            for history in histories
            for note in history.notes
        ]

    @property
    def warnings(self) -> list[str]:
        return [
            *(
                text
                for history in real_histories(self.design)
                for text in self._of_history(history)
            ),
            *self.design.warnings,
            *cautions.of_metrics(self.scenario.metrics),
            *(
                text
                for key in ("seabed", "regional")
                if (model := getattr(self.scenario, key))
                for text in cautions.of_closures(f"{key}.closures", model.closures)
            ),
            *(
                f"objectives.{name}: is not judged, since there are no managed years"
                for name, objective in self.scenario.objectives.items()
                if objective.metric in self.scenario.metrics.of_outcomes
                and not self.scenario.years.feedback
            ),
            *(f"procedures.{plan.name}.{text}" for plan in self.plans for text in plan.warnings),
        ]


def build_design(scenario: Scenario, files: Files) -> Design:
    if scenario.operating_model:
        from spatialsim.custom.design import CustomDesign

        with under("operating_model"):
            recipe = recipes.find("operating model", scenario.operating_model, files)
        if scenario.metrics.climate == "current":
            raise InputError(
                "metrics.climate: your operating model gives one set of reference points; remove it"
            )
        design = CustomDesign(recipe.build, scenario.years)
        scenario.check_places_of_objectives(design.stocks, design.regions)
        return design
    if scenario.regional:
        from spatialsim.regional.design import RegionalDesign

        with under("regional"):
            return RegionalDesign(scenario, files)
    from spatialsim.seabed.design import SeabedDesign

    return SeabedDesign(scenario, files)


def drawn_design(
    unknowns: Unknowns, at_medians: Scenario, replicate: int, files: Files
) -> tuple[Design, dict[str, float]]:
    """Whatever ranges are drawn, the mesh is that of the medians."""
    scenario, values = unknowns.drawn(at_medians.seed, replicate)
    if scenario.seabed and at_medians.seabed:
        margin = {"extension_km": at_medians.seabed.extension_km}
        ground = scenario.seabed.ground.model_copy(update=margin)
        seabed = scenario.seabed.model_copy(update={"ground": ground})
        scenario = scenario.model_copy(update={"seabed": seabed})
    return build_design(scenario, files), values


def check_drawn(variant: Variant, design: Design, files: Files) -> None:
    """A history is fitted once, so nothing that it takes as given may be drawn."""
    if not (variant.unknowns and real_histories(design)):
        return
    from spatialsim.seabed.design import SeabedDesign
    from spatialsim.seabed.histories import ChangedSinceFit

    assert isinstance(design, SeabedDesign)
    for key, scenario in variant.unknowns.varied():
        try:
            other = SeabedDesign(scenario, replace(files, readings=[]))
            design.histories.require_the_same(other.histories)
        except ChangedSinceFit:
            raise InputError(
                f"{key}: is drawn, but the fitted history takes it as given; give one value, or "
                "make it a factor of a scenario that `run` fits. The fit draws natural mortality, "
                "growth and the survey's efficiency itself, under the priors of `fitted`"
            ) from None


def build_jobs(experiment: Experiment) -> list[Job]:
    jobs = []
    for variant in experiment.variants:
        with naming(
            f"{experiment.path}, in {variant.label}" if variant.levels else experiment.path
        ):
            jobs.append(_job(variant, experiment.files))
    return jobs


def _job(variant: Variant, files: Files) -> Job:
    scenario = variant.scenario
    plans = []
    variant_files = replace(files, hashes={}, posteriors=files.fits.get(variant.label, {}))
    design = build_design(scenario, variant_files)
    check_drawn(variant, design, variant_files)
    files.hashes |= variant_files.hashes
    for name, keys in scenario.chosen_procedures.items():
        with under(f"procedures.{name}"):
            plans.append(plan_of(name, keys, design, files))
    metrics = {}
    for name, metric in scenario.metrics.custom.items():
        with under(f"metrics.custom.{name}"):
            metrics[name] = recipes.find("metric", metric, files)
    job = Job(variant.label, scenario, design, tuple(plans), metrics=metrics)
    if variant.unknowns:
        return replace(
            job,
            unknowns=variant.unknowns,
            parcel=Parcel.of(variant_files, list(variant_files.hashes)),
        )
    return job
