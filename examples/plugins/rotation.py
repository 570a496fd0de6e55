"""The built-in rule `rotation` with `by = "growth"`, written with public names alone."""

import numpy as np

from spatialsim import Advice, Closure, InputError, Traits


def latest_sizes(data):
    """The proportions by size in the latest sample of the first survey."""
    sizes = data.surveys[0].sizes
    return sizes.proportions[sizes.sampled][-1]


def unfished_growth(numbers, data, places):
    """The relative rise of their biomass in a year, under the mean growth of some places."""
    biology, ground = data.size_biology, data.ground
    steps = len(biology.recruit_steps)
    bands = np.bincount(ground.band, ground.area * places, len(ground.growth))
    growth = np.average(ground.growth, axis=0, weights=bands)
    step = growth * np.exp(-biology.natural_mortality / steps)
    later = np.linalg.matrix_power(step, steps) @ numbers
    return (later @ biology.weight) / (numbers @ biology.weight) - 1


class Rotation:
    def __init__(self, quota, areas, close_above=0.3, open_below=0.15, max_closed_share=0.35):
        self.quota_table = quota
        self.areas = areas
        self.close_above = close_above
        self.open_below = open_below
        self.max_closed_share = max_closed_share
        self.closed_since = {}

    def traits(self):
        return Traits(
            reads=["indices", "sizes", "biology"],
            areas=self.areas,
            rules={"quota": self.quota_table},
        )

    def take(self, rules):
        self.quota = rules["quota"]

    def review(self, setup):
        if setup.data.size_biology is None:
            raise InputError("method: needs sizes; use the seabed model")
        return self.quota.review(setup)

    def describe(self, setup):
        return f"closes areas while they grow fast; {self.quota.describe(setup)}"

    def advise(self, situation):
        year, last_year = int(situation.years[0]), int(situation.years[-1])
        views = {name: situation.areas[name] for name in self.areas}
        growth = {
            name: unfished_growth(
                latest_sizes(view.situation.data), situation.regional_data, view.area.places
            )
            for name, view in views.items()
        }
        opening = [name for name in self.closed_since if growth[name] < self.open_below]
        for name in opening:
            del self.closed_since[name]
        for name in sorted(views, key=growth.get, reverse=True):
            share = sum(views[each].area.ground_share for each in {*self.closed_since, name})
            if growth[name] > self.close_above and share <= self.max_closed_share:
                self.closed_since.setdefault(name, year)
        closures = [
            Closure(areas=[name], first_year=since, last_year=last_year)
            for name, since in self.closed_since.items()
        ]
        advice = self.quota.advise(situation)
        return Advice(
            advice.catch,
            closures=closures,
            tows=advice.tows,
            areas=advice.areas,
            closed_catch="forgone",
        )
