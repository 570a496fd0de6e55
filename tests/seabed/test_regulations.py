"""Closures and size limits by fleet and area, shucking, and prices. All values are invented."""

import numpy as np
import pytest

import spatialsim
from spatialsim.report.metrics.performance import replicate_metrics
from spatialsim.scenario.management.judging import Metrics
from spatialsim.scenario.management.procedure import GearRule
from worlds import REGIONAL, SEABED, loop, simulate, whole

FLEET = "seabed.fleets.dredge"
GEAR = f"{FLEET}.catches.scallop"
FINE = {"seabed.ground.cell_area_m2": 1000, "output.tows": True}
RAKE = {"seabed.fleets.rake.catches.scallop": {"efficiency": 0.5, "history_f": 0.1}}
KEPT_OUT = {"areas": ["West"], "fleets": ["dredge"]}


def under(rule, **keys):
    return {"procedures.tried": {"rule": rule, **keys}, "only.procedures": ["tried"]}


def landed_by_size(model):
    """Numbers [size, region] in the last year."""
    return model._recorder.records[-1].fleets[0].landed.sum(axis=0)[0]


def test_a_closure_keeps_out_only_the_fleets_that_it_names():
    catch = {"method": "constant-catch", "catch_t": 30}
    tables = loop(SEABED, FINE | RAKE | under(catch, closures=[KEPT_OUT]))
    tows = tables["tows"].query("year > 6 and region == 'West'")
    assert set(tows["fleet"]) == {"rake"}
    assert whole(tables["timeseries"])["catch"].iloc[-1] == pytest.approx(30, rel=0.01)
    assert not tables["maps"]["closed"].any()
    both = [KEPT_OUT, KEPT_OUT | {"fleets": ["rake"]}]
    assert loop(SEABED, FINE | RAKE | under(catch, closures=both))["maps"]["closed"].any()


def test_a_closure_may_name_a_fleet_of_the_regional_model():
    design = simulate(REGIONAL, years=0).design
    name = next(iter(design.keys.fleets))
    closure = {"areas": list(design.regions), "fleets": [name]}
    fleets = simulate(REGIONAL, {"regional.closures": [closure]}).observations("fish").fleets
    assert [bool(fleet.total.any()) for fleet in fleets] == [fleet.name != name for fleet in fleets]
    with pytest.raises(spatialsim.InputError, match='fleets: there is no fleet "net"'):
        simulate(REGIONAL, {"regional.closures": [closure | {"fleets": ["net"]}]})


def test_a_slot_lands_only_the_sizes_in_it():
    free = simulate(SEABED, FINE, years=1)
    edges = free.design.species[0].edges
    slot = {"min_size_mm": edges[6], "max_size_mm": (edges[8] + edges[9]) / 2}
    model = simulate(SEABED, FINE | {GEAR: slot}, years=1)
    kept = landed_by_size(model).sum(axis=1) / landed_by_size(free).sum(axis=1)
    assert (kept / kept[6]).tolist() == pytest.approx([0] * 6 + [1, 1, 0.5, 0], abs=0.06)
    with pytest.raises(spatialsim.InputError, match="max_size_mm: leaves no size to land"):
        simulate(SEABED, {GEAR: {"min_size_mm": 90, "max_size_mm": 80}})


@pytest.mark.parametrize("power", [0, 1])
def test_a_size_limit_holds_only_in_its_area_and_one_quota_serves_both(power):
    model = simulate(SEABED, FINE | {f"{FLEET}.targeting.power": power})
    edges, twin = model.design.species[0].edges, model.copy()
    model.regulate(GearRule(min_size_mm=edges[8], areas=["West"]), ["scallop"])
    twin.regulate(GearRule(min_size_mm=edges[8]), ["scallop"])
    for each in (model, twin):
        each.advance(spatialsim.Quotas({"scallop": np.array([5.0, 5])}, shared=True))
        assert whole(each.truth())["catch"].iloc[-1] == pytest.approx(10, rel=0.01)
    west, east = landed_by_size(model).T
    assert not west[:8].any() and west[8:].all() and east[5:].all()
    assert not landed_by_size(twin)[:8].any()
    tows, rates = (model.truth()[name].to_numpy()[-3:-1] for name in ("tows", "cpue_kg_tow"))
    assert tows[0] / tows[1] == pytest.approx((rates[0] / rates[1]) ** power, rel=0.15)


def test_a_list_of_gear_rules_is_applied_in_turn():
    gear = [{"max_size_mm": 120}, {"min_size_mm": 125, "areas": ["West"]}]
    with pytest.raises(spatialsim.InputError, match=r"gear\.max_size_mm: leaves no size"):
        loop(SEABED, under({"method": "effort", "tows": 99}, gear=gear))


DAYS = under({"method": "effort", "days_at_sea": 100})
BOAT = {FLEET: {"tows_per_day": 20, "cost_per_trip": 300, "tows_per_trip": 200}}


@pytest.mark.parametrize("tows_per_cell", [1, 3])
def test_shucking_caps_a_days_catch_and_the_day_still_costs_the_same(tows_per_cell):
    settings = FINE | BOAT | DAYS | {"seabed.ground.tows_per_cell": tows_per_cell}
    settings |= {f"{GEAR}.price_per_kg": 10}
    found = {}
    for name, crew in (("slow", 1000), ("quick", 1e6)):
        model = simulate(SEABED, settings | {f"{FLEET}.shucked_per_day": crew})
        model.advance(spatialsim.Quotas(tows={"scallop": {"dredge": 2000}}))
        found[name] = whole(model.truth()).iloc[-1], landed_by_size(model).sum()
    (slow, shucked), (quick, unhindered) = found.values()
    assert shucked == pytest.approx(100 * 1000, rel=0.01) and unhindered > 1.5 * shucked
    assert slow["tows"] < 0.7 * quick["tows"] and quick["tows"] == pytest.approx(2000, abs=3)
    for year in (slow, quick):
        assert year["days_at_sea"] == pytest.approx(100, rel=0.01) and year["limit"] == ""
        assert year["revenue"] - year["profit"] == pytest.approx(300 * 100 * 20 / 200, rel=0.01)


def test_prices_go_by_meat_count_and_year():
    market = {"counts_per_pound": [10, 20], "per": "pound", "prices": {2: [9, 6, 3], 4: [1, 1, 1]}}
    model = simulate(SEABED, {f"{GEAR}.market": market}, years=1)
    pounds = model.design.species[0].weight / 0.45359237
    by_hand = np.where(pounds > 1 / 10, 9, np.where(pounds > 1 / 20, 6, 3))
    assert len(set(by_hand[landed_by_size(model).sum(axis=1) > 1])) == 3
    revenue = landed_by_size(model).sum(axis=1) @ (pounds * by_hand)
    for _ in range(4):
        model.advance()
    series = whole(model.truth())
    assert series["revenue"][0] == pytest.approx(revenue)
    per_pound = (series["revenue"] / series["catch"] * 0.45359237e-3).to_numpy()
    assert (per_pound[:3] > 4).all() and per_pound[3:] == pytest.approx(1)


def test_the_fleet_follows_the_years_prices():
    market = {"prices": {1: 10, 3: 0.001}}
    model = simulate(SEABED, {f"{GEAR}.market": market, f"{FLEET}.cost_per_trip": 100}, years=3)
    assert (whole(model.truth())["tows"] > 0).tolist() == [True, True, False]


def test_discounted_profit_is_an_annuity_over_the_managed_years():
    names = "catch", "ssb", "f", "f_reference", "ssb_reference", "limit", "profit"
    series = dict.fromkeys(names, np.full((1, 1, 1, 30), 7.0))
    found = replicate_metrics(series, 20, Metrics(discount_rate=0.03), baseline=0)
    assert found["profit_discounted"].item() == pytest.approx(7 * (1 - 1.03**-20) / (1 - 1 / 1.03))
