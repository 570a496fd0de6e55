"""Areas with rules of their own, and rotation by growth. All values are invented."""

import sys

import numpy as np
import pytest

import spatialsim
from spatialsim.api.running import check
from spatialsim.management.rotation import unfished_growth
from worlds import PLAIN_BED, REGIONAL, SEABED, described, loop, simulate, whole

FLEET = "seabed.fleets.dredge"


def strip(west_m, east_m):
    return {"polygon": [[west_m, -1], [east_m, -1], [east_m, 4001], [west_m, 4001]]}


# The West runs to 3,000 m, so the Bank lies in it, and the Strait crosses its border.
BED = {
    "seabed.areas": {"Bank": strip(-1, 1500), "Strait": strip(2000, 4500)},
    "seabed.ground": {"cell_area_m2": 1000, "nodes": 120},
    "seabed.surveys.survey.tows": 1500,
    "years.feedback": 3,
    "output.tows": True,
}
CATCH, RATE = {"method": "constant-catch"}, {"method": "exploitation-rate"}
EFFORT = {"method": "effort", "tows": 3000}
PERFECT = {"assessment": {"method": "perfect-knowledge"}}


def by_region(**rules):
    return {"method": "by-region", "regions": rules}


def under(rule, **keys):
    return {"procedures.tried": {"rule": rule, **keys}, "only.procedures": ["tried"]}


def managed(tables, region="all"):
    return whole(tables["timeseries"], region).query("year > 6")


def between(tables, west_m, east_m):
    """Tows and tonnes in each managed year."""
    tows = tables["tows"].query(f"year > 6 and {west_m} < x_m < {east_m}")
    sums = tows.groupby("year")["catch_kg"].agg(["size", "sum"]).reindex([7, 8, 9], fill_value=0)
    return sums["size"].to_numpy(), sums["sum"].to_numpy() / 1000


def test_quotas_in_access_areas_and_days_at_sea_on_the_rest_make_one_procedure():
    days = {"method": "effort", "days_at_sea": 100}
    rule = by_region(Bank=CATCH | {"catch_t": 5}, Strait=CATCH | {"catch_t": 9}, rest=days)
    tables = loop(SEABED, BED | under(rule) | {f"{FLEET}.tows_per_day": 20})
    assert between(tables, 0, 1500)[1] == pytest.approx([5] * 3, rel=0.01)
    assert between(tables, 2000, 4500)[1] == pytest.approx([9] * 3, rel=0.01)
    assert (between(tables, 1500, 2000)[0] + between(tables, 4500, 6000)[0] == 2000).all()
    series = managed(tables)
    assert series["advice"].isna().all() and (series["limit"] == "").all()
    assert series["days_at_sea"].to_numpy() == pytest.approx(series["tows"] / 20)
    assert tables["fits"]["advice:Bank"].tolist() == pytest.approx([5] * 3)


def test_an_area_takes_its_ground_from_its_region_and_has_its_own_survey():
    rate = RATE | {"rate": 0.1}
    tables = loop(SEABED, BED | under(by_region(Bank=rate, West=rate, East=rate)))
    first, pooled = tables["fits"].iloc[0], loop(SEABED, BED | under(rate))["fits"].iloc[0]
    parts = [first[f"biomass_t:{name}"] for name in ("Bank", "West", "East")]
    assert sum(parts) == pytest.approx(pooled["biomass_t"], rel=0.03)

    model = simulate(SEABED, BED, years=5)
    ground, survey = model.design.ground, model.design.surveys[0]
    selected = survey.selectivity(6)[0] * model.design.species[0].weight
    aged = model.population.numbers_at_age()[1:, 0].sum(axis=0)
    true_t = selected @ aged @ ground.nodes_in(ground.areas.masks["Bank"]) / 1000
    assert parts[0] == pytest.approx(true_t, rel=0.06)
    assert between(tables, 0, 1500)[1][0] == pytest.approx(0.1 * parts[0], rel=0.01)
    assert managed(tables, "West")["advice"].iloc[0] == pytest.approx(0.1 * sum(parts[:2]))


@pytest.mark.parametrize("name", ["Bank", "West"])
def test_a_closed_areas_catch_is_forgone_and_returns_within_no_limit_on_change(name):
    rule = by_region(**{name: CATCH | {"catch_t": 6}}, rest=CATCH | {"catch_t": 20})
    closure = {"areas": [name], "first_year": 8, "last_year": 8}
    series = managed(loop(SEABED, BED | under(rule, closures=[closure], max_increase=0.01)))
    assert series["catch"].tolist() == pytest.approx([26, 20, 26], rel=0.01)
    assert (
        series["advice"].tolist() == pytest.approx([26, 20, 26]) and not series["shortfall"].any()
    )


def test_areas_under_one_f_add_up_to_that_f_on_the_whole_stock():
    on_f = {"method": "constant-f", "f": 0.3}
    by_area = loop(SEABED, BED | under(by_region(Bank=on_f, Strait=on_f, rest=on_f), **PERFECT))
    at_once = loop(SEABED, BED | under(on_f, **PERFECT))
    first = by_area["fits"].iloc[0]
    assert first["advice"] == pytest.approx(at_once["fits"]["advice"].iloc[0])
    model = simulate(SEABED, BED)
    ground, fleet = model.design.ground, model.design.fleets[0]
    kg = (fleet.exploitable(6) * fleet.weight)[0] @ model.population.numbers()[0]
    share = kg @ ground.nodes_in(ground.areas.masks["Bank"]) / kg.sum()
    assert first["advice:Bank"] / first["advice"] == pytest.approx(share)


def test_the_regional_model_takes_a_rule_for_each_region():
    model = simulate(REGIONAL)
    one, other = model.design.regions
    rule = by_region(**{one: CATCH | {"catch_t": 30}}, rest=RATE | {"rate": 0.05})
    tables = loop(REGIONAL, under(rule))
    last = {name: whole(tables["timeseries"], name).iloc[-1] for name in (one, other)}
    assert last[one]["catch"] == pytest.approx(30)
    assert last[other]["catch"] == pytest.approx(0.05 * tables["fits"]["biomass_t:rest"].iloc[-1])


def test_another_species_keeps_its_own_f_across_the_areas():
    from fixtures.seabed_keys import CLAM

    clams = {
        "seabed.species.clam": CLAM,
        f"{FLEET}.catches.clam": {"efficiency": 0.5, "history_f": {"West": 0.02, "East": 0.02}},
    }
    rule = by_region(Strait=CATCH | {"catch_t": 500}, rest=CATCH | {"catch_t": 500})
    series = managed(loop(SEABED, BED | clams | under(rule, species=["scallop"])))
    assert series.query("stock == 'clam'")["f_exploitable"].tolist() == pytest.approx(
        [0.02] * 3, rel=0.02
    )
    assert (series.query("stock == 'scallop'")["limit"] == "quota of clam").all()


def test_a_cap_on_the_fleets_tows_is_shared_between_catch_and_effort_areas():
    rule = by_region(Bank=CATCH | {"catch_t": 8}, rest=EFFORT)
    tables = loop(SEABED, BED | under(rule) | {f"{FLEET}.max_tows_per_year": 2500})
    (bank, _), (rest, _) = between(tables, 0, 1500), between(tables, 1500, 6000)
    assert (bank + rest <= 2501).all() and (bank > 300).all() and (rest > 1000).all()


def test_a_rule_that_fails_leaves_each_area_at_its_last_landings():
    failing = {"method": "index", "earlier_years": 40}
    tables = loop(SEABED, BED | under(by_region(Bank=failing, rest=EFFORT)))
    assert tables["fits"]["reason"].str.contains("in Bank, the index has only").all()
    last = tables["tows"].query("year == 6 and x_m < 1500")["catch_kg"].sum() / 1000
    assert between(tables, 0, 1500)[1][0] == pytest.approx(last, rel=0.15)


def test_an_area_may_follow_an_external_program(tmp_path):
    script = tmp_path / "advise.py"
    script.write_text(
        "import json, pathlib, sys\n"
        "request = json.loads(pathlib.Path(sys.argv[1], 'request.json').read_text())\n"
        "years = request['advice_years']\n"
        "pathlib.Path(sys.argv[2], 'advice.csv').write_text(f'year,catch\\n{years[0]},4\\n')\n"
    )
    program = {"method": "external", "command": [sys.executable, str(script)]}
    tables = loop(SEABED, BED | under(by_region(Bank=program, rest=EFFORT)))
    assert tables["fits"]["reason"].tolist() == [""] * 3
    assert between(tables, 0, 1500)[1] == pytest.approx([4] * 3, rel=0.01)


TEN = CATCH | {"catch_t": 10}


@pytest.mark.parametrize(
    ("rule", "keys", "said"),
    [
        (by_region(Bank=TEN), {}, r"rule.regions.rest: missing; 75% of the ground has no rule"),
        (by_region(Bnak=TEN, rest=TEN), {}, 'rule: there is no area "Bnak"; did you mean'),
        (by_region(West=TEN, East=TEN, rest=TEN), {}, "rule.regions.rest: the other areas leave"),
        (by_region(Bank=CATCH, rest=TEN), {}, "rule.regions.Bank.catch_t: missing"),
        (by_region(rest={"method": "constant-f"}), {}, "regions.rest.method: this rule needs an"),
        (by_region(Strait=TEN, rest=TEN), {"structure": "separate"}, "lies in several regions"),
        (by_region(rest=TEN), {"apportionment": {"by": "survey"}}, "sets its own quota"),
        (by_region(rest=TEN), {"data": {"drop_regions": ["West"]}}, "data.drop_regions: cannot"),
        (
            {"method": "rotation", "quota": TEN, "areas": ["Bank"], "small_below_mm": 9},
            {},
            "needs by",
        ),
        (
            {"method": "rotation", "by": "growth", "quota": TEN, "growth_from": "assessment"},
            {},
            "needs sizes",
        ),
    ],
)
def test_what_cannot_be_managed_is_refused(rule, keys, said):
    with pytest.raises(spatialsim.InputError, match=said):
        check(spatialsim.load(SEABED, BED | under(rule, **keys)))


def test_projected_growth_is_what_an_unfished_bed_without_recruits_shows():
    model = simulate(PLAIN_BED, {"seabed.fleets.dredge.catches.scallop.history_f": 0.8}, years=5)
    data, weight = model.observations("scallop"), model.design.species[0].weight
    before = model.population.numbers()[0].sum(axis=1)
    model.advance(spatialsim.Quotas({"scallop": np.zeros(2)}))
    survivors = model.population.numbers_at_age()[2:, 0].sum(axis=(0, 2))
    everywhere = np.ones(len(data.ground.area), bool)
    expected = survivors @ weight / (before @ weight) - 1
    assert unfished_growth(before, data, everywhere) == pytest.approx(expected, rel=1e-3)
    assert expected > 0.2


HARD_IN_THE_WEST = {
    f"{FLEET}.catches.scallop.history_f": {"West": 1.2, "East": 0.02},
    f"{FLEET}.max_sweeps_per_year": 20,
    "years.feedback": 6,
}
BY_GROWTH = {"method": "rotation", "by": "growth", "max_closed_share": 0.5, "open_years": 9}


@pytest.mark.parametrize("source", ["survey", "assessment"])
def test_an_area_closes_while_it_grows_fast_and_its_catch_is_forgone(source):
    rule = BY_GROWTH | {"quota": CATCH | {"catch_t": 30}, "growth_from": source}
    tables = loop(SEABED, BED | HARD_IN_THE_WEST | under(rule, **PERFECT))
    growth, west = tables["fits"]["growth:West"].to_numpy(), managed(tables, "West")
    opens = (growth < 0.15).argmax()
    assert growth[0] > 0.3 > tables["fits"]["growth:East"].max() and opens >= 2
    assert (west["catch"] == 0).tolist() == [year < opens for year in range(6)]
    series = managed(tables)
    share = (west["exploitable_biomass"].to_numpy() / series["exploitable_biomass"]).to_numpy()
    forgone = 30 * share * (np.arange(6) < opens)
    assert series["catch"].to_numpy() == pytest.approx(30 - forgone, rel=0.01)

    moved = loop(
        SEABED, BED | HARD_IN_THE_WEST | under(rule | {"closed_catch": "moved"}, **PERFECT)
    )
    assert managed(moved)["catch"].tolist() == pytest.approx([30] * 6, rel=0.01)


@pytest.mark.parametrize("structure", ["pooled", "spatial"])
@pytest.mark.parametrize("by", ["assessment", "fleet-catch"])
def test_a_region_that_reopens_gets_a_quota_again_under_shares_by_past_catch(structure, by):
    closure = {"areas": ["West"], "first_year": 7, "last_year": 10}
    keys = {"closures": [closure], "structure": structure, "apportionment": {"by": by}}
    west = managed(loop(SEABED, {"years.feedback": 5} | under(TEN, **keys)), "West")
    assert not west["catch"][:4].any() and west["catch"].iloc[4] > 3


def test_no_more_than_the_most_share_of_the_ground_closes():
    rule = BY_GROWTH | {"quota": EFFORT, "areas": ["Strait", "Bank"], "max_closed_share": 0.3}
    hard = HARD_IN_THE_WEST | {f"{FLEET}.catches.scallop.history_f": 1.2}
    tables = loop(SEABED, BED | hard | under(rule))
    assert tables["fits"][["growth:Strait", "growth:Bank"]].iloc[0].min() > 0.3
    assert between(tables, 0, 1500)[0][0] == 0 < between(tables, 2000, 4500)[0][0]
    assert 0.6 * 3000 < managed(tables)["tows"].iloc[0] < 0.9 * 3000


def test_the_whole_plan_is_one_procedure():
    rule = BY_GROWTH | {"quota": by_region(Bank=RATE | {"rate": 0.3}, rest=EFFORT)}
    tables = loop(SEABED, BED | HARD_IN_THE_WEST | under(rule))
    in_the_bank = tables["tows"].query("year > 6 and x_m < 1500").groupby("year")["catch_kg"].sum()
    opens = in_the_bank.index[0]
    advised = tables["fits"].set_index("year")["advice:Bank"]
    assert opens > 8 and in_the_bank[opens] / 1000 == pytest.approx(advised[opens - 1], rel=0.01)
    assert (between(tables, 1500, 6000)[0] == 3000).all()
    assert described(SEABED, BED | under(rule)) == (
        "Closes areas while their biomass would grow fast, takes 30% of the surveyed biomass in "
        "Bank and allows 3,000 tows a year in the rest of the ground."
    )
