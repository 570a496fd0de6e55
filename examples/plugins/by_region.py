"""The built-in rule `by-region`, written with public names alone."""

from spatialsim import Advice, InputError, Traits


class ByRegion:
    def __init__(self, regions):
        self.regions = regions

    def traits(self):
        """The loop cuts out these areas, and builds a rule from each of these tables."""
        tables = {f"regions.{name}": table for name, table in self.regions.items()}
        return Traits(reads=[], areas=list(self.regions), rules=tables, advises_by_area=True)

    def take(self, rules):
        self.rules = {name: rules[f"regions.{name}"] for name in self.regions}

    def review(self, setup):
        for name, area_setup in setup.areas.items():
            if name not in self.rules:
                raise InputError(f"regions.{name}: missing; add its rule")
            yield from self.rules[name].review(area_setup)

    def describe(self, setup):
        return "; ".join(f"{rule.describe(setup)} in {name}" for name, rule in self.rules.items())

    def advise(self, situation):
        by_area = {
            name: self.rules[name].advise(view.situation) for name, view in situation.areas.items()
        }
        return Advice(None, areas=by_area)
