"""The age model's form, worked out from the options and the shape of the data."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.assessment.age.form import AgeModelForm, CovariateLink, Effect
from spatialsim.assessment.age.options import (
    AgeOptions,
    Effects,
    Selectivity,
    SeriesOptions,
    SurveyOptions,
)
from spatialsim.assessment.engine.series import labelled
from spatialsim.biology.movement import MeanMovement, mean_movement, varying_flows
from spatialsim.biology.seasons import Geography
from spatialsim.data.fishery.records import DataSeries, FisheryData, GivenSelectivity
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.regional.movement import season_lengths

SHAPE_PARAMETERS = {
    "logistic": ("a50", "width"),
    "decreasing-logistic": ("a50", "width"),
    "double-logistic": ("a50", "width", "falling_a50", "falling_width"),
}


class BlockOfSelectivity(NamedTuple):
    """A selectivity block, the years [year, series] that use it, and any settings from a file."""

    label: str
    keys: Selectivity
    users: Array
    given: GivenSelectivity | None = None


class Structure:
    """The form, with the names that go with it: `stocks`, `labels` of series, and
    `effect_labels`."""

    def __init__(self, options: AgeOptions, data: FisheryData, years: int) -> None:
        self.options = options
        self.data = data
        if not data.fleets or len(data.years) < 3:
            raise InputError("the model needs at least one fleet and three years of data")
        if data.age_count < 2:
            raise InputError("the age model needs ages; add biology.csv, or change `method`")
        self.series = (*data.fleets, *data.surveys)
        self.labels = list(labelled(data))
        self.series_options = [
            *_chosen("fleets", options.fleets, data.fleets, SeriesOptions()),
            *_chosen("surveys", options.surveys, data.surveys, SurveyOptions()),
        ]
        usual = [options.estimate_cv == "all"] * len(data.fleets)
        usual += [options.estimate_cv != "no"] * len(data.surveys)
        self.estimates_cv = [
            default if chosen.estimate_cv is None else chosen.estimate_cv
            for chosen, default in zip(self.series_options, usual, strict=True)
        ]
        self.pulses = self._pulses()
        geography = self._geography()
        self.movement: MeanMovement | None = None
        if options.movement and len(data.regions) == 1:
            raise InputError(
                'movement: the data have one region; remove it, or use structure = "spatial"'
            )
        if options.movement:
            homing = options.population == "natal-homing"
            self.movement = mean_movement(
                options.movement,
                geography,
                data.regions,
                self.stocks,
                data.age_count,
                homing,
                first_age=int(data.ages[0]),
            )
        self.blocks = sorted(self._blocks(), key=lambda block: block.keys.form)
        effects = self._effects()
        self.effect_labels = list(effects)
        self.form = AgeModelForm(
            geography=geography,
            years=years,
            ages=data.age_count,
            survey_regions=tuple(data.regions.index(survey.region) for survey in data.surveys),
            survey_times=tuple(round(float(survey.timing), 9) for survey in data.surveys),
            families=tuple(
                chosen.compositions or options.compositions for chosen in self.series_options
            ),
            blocks=tuple(block.keys.form for block in self.blocks),
            curve=options.recruitment,
            all_ages=options.effects == "all-ages",
            by_year="year" in options.correlation,
            by_age="age" in options.correlation,
            first_year=options.first_year,
            penalised=options.likelihood == "penalised",
            bias_correction=options.bias_correction,
            simultaneous=bool(options.movement and options.movement.timing == "simultaneous"),
            composition_constant=options.composition_constant,
            effects=tuple(effects.values()),
            influences=self._influences(),
            tag_years=data.tags.recovered.shape[3] if data.tags else 0,
            recruit_age=self._recruit_age(),
            plus_groups=tuple(
                (n, series.age_range[1] - 1)
                for n, series in enumerate(self.series)
                if series.ends_in_plus_group and series.age_range
            ),
            coupled=options.coupled_recruitment,
            free_recruitment=options.effects == "none",
        )

    def _recruit_age(self) -> int:
        """The age of recruitment. Without a curve it changes nothing, so such fits share their
        compiled code."""
        data = self.data
        if self.options.recruitment == "mean":
            return 1
        if data.recruit_age == 0 and (data.maturity * data.spawning_weight)[..., 0].any():
            raise InputError(
                "recruitment: animals of age 0 are mature, and would spawn themselves; "
                'set their maturity to zero, or use "mean"'
            )
        return data.recruit_age

    def _pulses(self) -> Array | None:
        """The shares of the catch [year, fleet, step], if the data have them and any movement keeps
        to the same steps."""
        shares = [fleet.step_shares for fleet in self.data.fleets if fleet.step_shares is not None]
        if len(shares) < len(self.data.fleets):
            return None
        steps = shares[0].shape[1]
        given = season_lengths(self.options.seasons or 1)
        same_steps = len(given) == steps and np.allclose(given, 1 / steps)
        return np.stack(shares, axis=1) if same_steps or not self.options.movement else None

    def _geography(self) -> Geography:
        options = self.options
        data = self.data
        names = options.spawning_regions or list(data.regions)
        require_known("spawning_regions", names, data.regions, "region")
        require_known("recruit_shares", options.recruit_shares or [], names, "spawning region")
        if options.recruit_shares and len(options.recruit_shares) < len(names):
            raise InputError(f"recruit_shares: give one for each of {', '.join(names)}")
        homes = tuple(sorted({data.regions.index(name) for name in names}))
        one = options.population == "one-stock"
        self.stocks = ("stock",) if one else tuple(data.regions[home] for home in homes)
        lengths = season_lengths(options.seasons) if options.seasons else data.season_lengths
        seasonal = [fleet for fleet in data.fleets if fleet.seasons and not all(fleet.seasons)]
        if seasonal and len(lengths) != len(data.season_lengths):
            raise InputError(
                f"seasons: fleet {seasonal[0].name} fishes by the data's seasons; remove this key"
            )
        if not (seasonal or options.movement):
            lengths = (1.0,)  # then seasons change nothing
        if self.pulses is not None:
            lengths = season_lengths(self.pulses.shape[2])
        apart = options.population == "natal-homing" and options.movement is not None
        return Geography(
            regions=len(data.regions),
            stock_groups=tuple(n * apart for n in range(len(self.stocks))),
            spawning_regions=(homes,) if one else tuple((home,) for home in homes),
            fleet_regions=tuple(data.regions.index(fleet.region) for fleet in data.fleets),
            fleet_seasons=tuple(
                f.seasons if f.seasons and f in seasonal else (True,) * len(lengths)
                for f in data.fleets
            ),
            season_lengths=lengths,
            spawning_time=float(data.spawning_time),
        )

    def _blocks(self) -> list[BlockOfSelectivity]:
        data = self.data
        blocks = dict[str, BlockOfSelectivity]()
        fleets = [fleet.name for fleet in data.fleets]

        def use(label: str, keys: Selectivity, years: Array, series: int) -> None:
            if not np.isin([*keys.fixed_at_one, *keys.fixed_at_zero], data.ages).all():
                raise InputError(
                    f"selectivity of {label}: the youngest age is {data.ages[0]} and the oldest "
                    f"age is {data.ages[-1]}; fix none outside them"
                )
            users = np.zeros((len(data.years), len(self.series)), bool)
            block = BlockOfSelectivity(label, keys, users)
            block = self._from_file(block) if keys.form == "file" else block
            blocks.setdefault(label, block).users[:, series] = years

        for n, (series, chosen, label) in enumerate(
            zip(self.series, self.series_options, self.labels, strict=True)
        ):
            mirrored = getattr(chosen, "mirrors", None) or series.mirrors
            given = chosen.selectivity or self.options.selectivity
            if series.gear_changes and not chosen.selectivity:
                usual = self.options.selectivity
                starts = (None, *series.gear_changes)
                given = [usual.model_copy(update={"first_year": year}) for year in starts]
            hinted = (
                data.hints.get("selectivity_blocks", {}).get(series.name)
                if n < len(fleets)
                else None
            )
            if mirrored:
                require_known(f"surveys.{series.name}.mirrors", [mirrored], fleets, "fleet")
                for block in blocks.values():
                    block.users[:, n] = block.users[:, fleets.index(mirrored)]
            elif isinstance(given, list):
                edges = [-np.inf, *(keys.first_year or 0 for keys in given[1:]), np.inf]
                for place, keys in enumerate(given):
                    use(
                        f"{label}.block{place + 1}",
                        keys,
                        (data.years >= edges[place]) & (data.years < edges[place + 1]),
                        n,
                    )
            elif hinted and (not chosen.selectivity or given.form == "file"):
                for number in sorted(set(hinted.values())):
                    use(
                        f"block{number}",
                        given,
                        np.array([hinted[year] == number for year in data.years]),
                        n,
                    )
            else:
                use(label, given, np.ones(len(data.years), bool), n)
        return list(blocks.values())

    def _from_file(self, block: BlockOfSelectivity) -> BlockOfSelectivity:
        given = self.data.hints.get("selectivity", {}).get(block.label)
        if given is None:
            raise InputError(
                f'selectivity of {block.label}: "file" needs a series as an ASAP3 file has it; '
                "give this one another form"
            )
        never = (given.form == "by-age") & given.is_fixed & (given.start <= 0)
        changes = {
            "form": given.form,
            "fixed_at_zero": self.data.ages[np.flatnonzero(never)].tolist(),
        }
        return block._replace(keys=block.keys.model_copy(update=changes), given=given)

    def _effects(self) -> dict[str, Effect]:
        options = self.options
        data = self.data
        found = {}

        def add(
            label: str, process: str, unit: int, keys: Effects | None, width: int | None = None
        ) -> None:
            if keys:
                by_age = "age" in keys.correlation
                width = width or (data.age_count if keys.by_age or by_age else 1)
                found[label] = Effect(
                    process, unit, width, "year" in keys.correlation, by_age and width > 1
                )

        mortality = options.natural_mortality
        for unit, suffix in enumerate(data.regions) if mortality.by_region else [(-1, "")]:
            add(
                f"natural_mortality.{suffix}".rstrip("."),
                "natural-mortality",
                unit,
                mortality.effects,
            )
        for n, block in enumerate(self.blocks):
            width = len(SHAPE_PARAMETERS.get(block.keys.form, range(data.age_count)))
            add(f"selectivity.{block.label}", "selectivity", n, block.keys.effects, width)
        for n, survey in enumerate(data.surveys):
            keys = getattr(self.series_options[len(data.fleets) + n], "catchability_effects", None)
            add(f"catchability.{survey.name}", "catchability", n, keys, 1)
        if options.movement and options.movement.effects and self.movement:
            by = options.movement.effects_by
            for group, season, source, to in varying_flows(
                self.movement, by, "movement.effects_by"
            ):
                label = f"movement.{data.regions[source]}.{data.regions[to]}"
                label += f".{self.stocks[group]}" if group >= 0 else ""
                label += f".season{season + 1}" if season >= 0 else ""
                add(label, "movement", source * len(data.regions) + to, options.movement.effects)
                found[label] = found[label]._replace(group=group, season=season)
        require_known("covariates", options.covariates, data.covariates, "covariate")
        for n, (name, keys) in enumerate(options.covariates.items()):
            walks = keys.process == "random-walk"
            found[f"covariate.{name}"] = Effect("covariate", n, by_year=not walks, walks=walks)
        return found

    def _influences(self) -> tuple[CovariateLink, ...]:
        data = self.data
        found = []
        units = {
            "recruitment": self.stocks,
            "natural-mortality": data.regions,
            "catchability": tuple(survey.name for survey in data.surveys),
            "movement": tuple(source for source in data.regions for _ in data.regions),
        }
        for n, (name, keys) in enumerate(self.options.covariates.items()):
            for link in keys.links:
                key = f"covariates.{name}.links"
                if link.to == "movement" and self.movement is None:
                    raise InputError(
                        f"{key}: the model has no movement; add it, or remove the link"
                    )
                require_known(key, link.only or [], dict.fromkeys(units[link.to]), "name")
                marked = tuple(unit in (link.only or [unit]) for unit in units[link.to])
                found.append(CovariateLink(n, link.to, link.lag_years, link.degree, marked))
        return tuple(found)


def _chosen(
    key: str,
    given: "dict[str, SeriesOptions] | dict[str, SurveyOptions]",
    group: tuple[DataSeries, ...],
    default: SeriesOptions,
) -> list[SeriesOptions]:
    """Each series' options: those under its name, or else under its gear."""
    known = dict.fromkeys(name for series in group for name in (series.name, series.gear) if name)
    require_known(key, given, known, key[:-1])
    return [given.get(series.name) or given.get(series.gear) or default for series in group]
