"""A scenario made ready to run: files read, plug-ins found, and every name checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from spatialsim.assessment.perfect import PerfectKnowledge
from spatialsim.contracts import Design, ManagedArea, RealHistory
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available, prepare
from spatialsim.errors import InputError, naming, require_known, under
from spatialsim.loop import area_plans, plugins
from spatialsim.loop.plugins import Recipe
from spatialsim.management import apportionment, cautions
from spatialsim.management.direct import Effort
from spatialsim.management.misspecification import as_told
from spatialsim.management.reading import reads_only_totals
from spatialsim.management.rules import ConstantF
from spatialsim.scenario.experiment.distributions import Unknowns
from spatialsim.scenario.experiment.reading import Experiment, Variant
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.files.parcel import Parcel
from spatialsim.scenario.management.judging import UNCONVERGED
from spatialsim.scenario.management.procedure import FitDiagnostics, Procedure
from spatialsim.scenario.root import Scenario, Years


@dataclass(frozen=True)
class Plan:
    """A procedure, with its plug-ins and the stocks that it manages.

    fleets: by stock, the gear and the region of each fleet in its data. areas: those that its rule
    manages apart.
    """

    name: str
    keys: Procedure
    assessment: Recipe | None
    rule: Recipe | None
    stocks: tuple[str, ...]
    fleets: dict[str, list[tuple[str, str]]]
    areas: dict[str, ManagedArea]
    reads_only_totals: bool
    warnings: tuple[str, ...]

    @property
    def recipes(self) -> dict[str, Recipe]:
        """All its plug-ins, by their keys."""
        found = self.assessment.with_all_inside("assessment") if self.assessment else {}
        return found | (self.rule.with_all_inside("rule") if self.rule else {})

    def longest_series(self, years: Years) -> int:
        """The most years of data that its assessment will get."""
        step, interval = self.keys.data, self.keys.interval_years
        longest = years.history + max(years.feedback - 1, 0) // interval * interval - step.lag_years
        return min(longest, step.window_years or longest)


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

    def assessed_layouts(self, plan: Plan, stock: str) -> list[FisheryData]:
        """Empty data of the shapes that a procedure's assessments will get."""
        keys = plan.keys
        layout = available(self.design.resurveyed(keys.surveys).layout(stock), keys.data)
        return list(prepare(layout, keys.data, keys.structure).values())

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
        histories = self.design.real_histories()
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
                for history in self.design.real_histories()
                for text in self._of_history(history)
            ),
            *self.design.warnings,
            *cautions.of_metrics(self.scenario.metrics),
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
            recipe = plugins.find("operating model", scenario.operating_model, files)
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
    if not (variant.unknowns and design.real_histories()):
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
    scenario, plans = variant.scenario, []
    variant_files = replace(files, hashes={}, posteriors=files.fits.get(variant.label, {}))
    design = build_design(scenario, variant_files)
    check_drawn(variant, design, variant_files)
    files.hashes |= variant_files.hashes
    for name, keys in scenario.chosen_procedures.items():
        with under(f"procedures.{name}"):
            plans.append(_plan(name, keys, design, files))
    metrics = {}
    for name, metric in scenario.metrics.custom.items():
        with under(f"metrics.custom.{name}"):
            metrics[name] = plugins.find("metric", metric, files)
    job = Job(variant.label, scenario, design, tuple(plans), metrics=metrics)
    if variant.unknowns:
        return replace(
            job,
            unknowns=variant.unknowns,
            parcel=Parcel.of(variant_files, list(variant_files.hashes)),
        )
    return job


def _check_diagnostics(keys: Procedure) -> None:
    method = keys.assessment.method if keys.assessment else "perfect-knowledge"
    if method == "perfect-knowledge" and keys.diagnostics != FitDiagnostics():
        raise InputError("diagnostics: need an assessment that is fitted; add one, or remove them")
    if method == "external" and keys.diagnostics.residuals:
        raise InputError("diagnostics.residuals: an external assessment gives none; remove it")


def _check_regional_advice(key: str, keys: Procedure, is_within: bool, is_seabed: bool) -> None:
    method, key = keys.assessment and keys.assessment.method, f"{key}.reference.by_region"
    is_joint = method == "age-structured" and keys.structure == "spatial"
    if is_within or not (is_joint or (method == "perfect-knowledge" and not is_seabed)):
        raise InputError(
            f'{key}: is for a procedure\'s whole rule, on an age model with structure = "spatial"; '
            'otherwise use structure = "separate"'
        )
    if keys.apportionment.by != "assessment":
        raise InputError(f'{key}: would be undone by the apportionment; set its by = "assessment"')


def _plan(name: str, keys: Procedure, design: Design, files: Files) -> Plan:
    require_known("species", keys.species or [], design.stocks, "species")
    with under("surveys"):
        design = design.resurveyed(keys.surveys)
    for number, closure in enumerate(keys.closures, start=1):
        with under(f"closures[{number}]"):
            design.check_closure(closure)
    with under("assessment"):
        assessment = plugins.find("assessment", keys.assessment, files) if keys.assessment else None
    with under("rule"):
        rule = plugins.find("rule", keys.rule, files) if keys.rule else None
    layouts = {
        stock: design.layout(stock) for stock in keys.species or design.stocks if assessment or rule
    }
    stocks = tuple(stock for stock, layout in layouts.items() if layout.fleets)
    if layouts and len(stocks) < len(keys.species or [""]):
        raise InputError("species: no fleet catches what this procedure manages; add a fleet")
    if keys.gear:
        with under("gear"):
            design.check_gear(keys.gear_rules, keys.species or design.stocks)
    for key in ("natural_mortality_per_year", "growth"):
        if isinstance(by_species := getattr(keys.told, key), dict):
            require_known(f"told.{key}", by_species, design.stocks, "species")
    _check_diagnostics(keys)
    control = rule and rule.build()
    rules = (
        {key: inner_rule.build() for key, inner_rule in rule.with_all_inside("rule").items()}
        if rule
        else {}
    )
    for key in (
        key for key, rule_keys in rules.items() if getattr(rule_keys, "needs_a_model", False)
    ):
        if assessment and assessment.code.target is PerfectKnowledge and not design.can_project:
            raise InputError(
                f"{key}: needs projections, which perfect knowledge of your own operating model "
                'does not give; use method = "exploitation-rate", or an assessment'
            )
        if assessment and assessment.program:
            raise InputError(
                f"{key}: needs reference points or projections, which an external assessment does "
                'not give; use method = "external", or "exploitation-rate" with limits in tonnes'
            )
    for key, rule_keys in rules.items():
        if isinstance(rule_keys, ConstantF) and rule_keys.reference.by_region:
            _check_regional_advice(
                key,
                keys,
                is_within=key != "rule",
                is_seabed=any(layout.ground for layout in layouts.values()),
            )
    with under("rule"):
        regions = layouts[stocks[0]].regions if stocks else ()
        managed = area_plans.areas_of(control, design, regions) if stocks else {}
    warnings = [
        text
        for rule_keys in rules.values() or [None]
        for text in cautions.of_what_is_told(keys, rule_keys)
    ]
    for stock in stocks:
        method = assessment and assessment.build()
        with under("apportionment"):
            apportionment.check(keys.apportionment, layouts[stock])
        with under("told"):
            told = as_told(available(layouts[stock], keys.data), keys.told, stock)
        areas = prepare(told, keys.data, keys.structure)
        for area in (name for name, data in areas.items() if rule and not data.fleets):
            raise InputError(
                f'data: "{area}" has no fleet to advise; keep one, or leave the region out with '
                "data.drop_regions"
            )
        if managed:
            area_plans.check_areas(keys, control, managed, areas.values())
        is_perfect = isinstance(method, PerfectKnowledge)
        # A rule for one managed area never has more than one fit to serve.
        fits = 1 if is_perfect or area_plans.has_own_quotas(control) else len(areas)
        summed = max(len(data.regions) for data in areas.values())
        histories = [history for history in design.real_histories() if history.stock == stock]
        for key, rule_keys in (rules or {"rule": None}).items():
            if isinstance(rule_keys, Effort):
                if len(areas) > 1 and not area_plans.has_own_quotas(control):
                    raise InputError('structure: effort is for the whole ground; use "pooled"')
                with under(key):
                    rule_keys.tows_by_gear(told)
            for history in histories:
                warnings += cautions.of_real_data(keys, rule_keys, method, history, areas.values())
            warnings += cautions.of_procedure(
                keys,
                rule_keys,
                name=key,
                areas=fits,
                regions_summed=design.regions_in_full_f if is_perfect else summed,
                is_perfect=is_perfect,
            )
        for data in [] if is_perfect else areas.values():
            with under("assessment"):
                getattr(method, "check", lambda data: None)(data)
            for key, rule_keys in rules.items():
                with under(key):
                    getattr(rule_keys, "check", lambda *_: None)(stock, data, bool(assessment))
    return Plan(
        name=name,
        keys=keys,
        assessment=assessment,
        rule=rule,
        stocks=stocks,
        fleets={
            stock: [(fleet.gear, fleet.region) for fleet in layouts[stock].fleets]
            for stock in stocks
        },
        areas=managed,
        reads_only_totals=all(reads_only_totals(keys, control, layouts[stock]) for stock in stocks),
        warnings=tuple(dict.fromkeys(warnings)),
    )
