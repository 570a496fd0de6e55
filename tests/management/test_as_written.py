"""Rates, effort, gear and wrong beliefs, each against what the simulator then does."""

import numpy as np
import pytest

import spatialsim
from spatialsim.api.running import check
from spatialsim.loop.seeing.misspecification import as_told
from spatialsim.scenario.management.procedure import Misspecification
from worlds import REGIONAL, SEABED, loop, simulate, whole

FLEET = "seabed.fleets.dredge"


def managed(procedure, settings=None, scenario=SEABED):
    tables = loop(
        scenario, {"procedures.own": procedure, "only.procedures": ["own"], **(settings or {})}
    )
    truth = whole(tables["timeseries"])
    return truth[truth["year"] > tables["fits"]["year"].min()].reset_index(), tables


@pytest.mark.parametrize("units", ["biomass", "numbers"])
def test_an_exploitation_rate_takes_its_share_of_the_surveyed_biomass(units):
    census = {"seabed.surveys.survey": {"tows": 3000, "units": units, "ages_sampled": 9000}}
    rule = {"method": "exploitation-rate", "rate": 0.2}
    truth, tables = managed({"rule": rule}, census)
    surveyed = tables["indices"].query("index == 'survey' and year == 6")["biomass"].item()
    assert truth["advice"][0] == pytest.approx(0.2 * surveyed, rel=0.03)
    fooled = managed({"rule": rule, "told": {"efficiency_factor": 0.5}}, census)[0]
    assert fooled["advice"][0] == pytest.approx(2 * truth["advice"][0])
    cut = managed({"rule": rule | {"trigger_t": 2 * surveyed}}, census)[0]
    assert cut["advice"][0] == pytest.approx(truth["advice"][0] / 2, rel=0.03)


@pytest.mark.parametrize("scenario", [SEABED, REGIONAL])
def test_a_limit_and_a_trigger_as_shares_of_unfished(scenario):
    rule = {
        "method": "sloped",
        "f": 0.3,
        "limit_share_of_unfished": 0.1,
        "trigger_share_of_unfished": 1,
    }
    truth, tables = managed(
        {"assessment": {"method": "perfect-knowledge"}, "rule": rule}, scenario=scenario
    )
    first = tables["fits"].iloc[0]
    share = first["ssb"] / truth["ssb_unfished"][0]
    assert first["f_advised"] == pytest.approx(0.3 * (share - 0.1) / 0.9, rel=1e-3)


@pytest.mark.parametrize("effort", [{"tows": 900}, {"days_at_sea": {"dredge": 30}}])
def test_effort_control_gives_its_tows_and_no_shortfall(effort):
    truth, _ = managed({"rule": {"method": "effort", **effort}}, {f"{FLEET}.tows_per_day": 30})
    assert truth["tows"].tolist() == [900, 900] and (truth["catch"] > 0).all()
    assert (truth["limit"] == "").all() and not truth["shortfall"].any()


def test_effort_falls_no_faster_than_allowed():
    truth, tables = managed({"rule": {"method": "effort", "tows": 0}, "max_decrease": 0.5})
    last = whole(tables["timeseries"])["tows"][5]
    assert truth["tows"].tolist() == pytest.approx([last / 2, last / 4], abs=1)


def test_new_rings_are_the_same_as_a_block_of_larger_selectivity():
    procedure = {
        "assessment": {"method": "perfect-knowledge"},
        "rule": {"method": "constant-f", "f": 0.3},
    }
    ringed = managed(procedure | {"gear": {"ring_mm": 99}}, {f"{FLEET}.ring_mm": 90})[0]
    blocks = [{"l50_mm": 85, "l95_mm": 115}, {"first_year": 7, "l50_mm": 93.5, "l95_mm": 126.5}]
    blocked = managed(procedure, {f"{FLEET}.catches.scallop.selectivity": blocks})[0]
    assert ringed["catch"].to_numpy() == pytest.approx(blocked["catch"], rel=1e-5)
    assert ringed["f_reference"][0] == managed(procedure)[0]["f_reference"][0]


def test_a_minimum_size_binds_its_own_procedure_alone():
    tables = loop(SEABED, {"procedures.unmanaged.gear.min_size_mm": 114}, replicate=2)
    plain = loop(SEABED, replicate=2)["timeseries"].query("procedure == 'managed'")
    assert tables["timeseries"].query("procedure == 'managed'").equals(plain)
    model = simulate(SEABED)
    model.regulate(
        spatialsim.load(SEABED, {"procedures.x.gear.min_size_mm": 114})
        .scenario.procedures["x"]
        .gear,
        ["scallop"],
    )
    model.advance()
    fleet = model.observations("scallop").fleets[0]
    small = fleet.sizes.proportions[:, :8].sum(axis=1)
    assert small[-1] == 0 < small[-2] and fleet.gear_changes == (7,)


def test_wrong_growth_gives_the_weights_of_a_stock_that_grows_so():
    slow = {"linf_mm": 140, "k_per_year": 0.25, "spread": 0.3}
    steady = {
        "seabed.recruitment_field": "unset",
        "seabed.mortality_field": "unset",
        f"{FLEET}.catches.scallop.history_f": 0,
    }
    told = as_told(
        simulate(SEABED, steady).observations("scallop"), Misspecification(growth=slow), "scallop"
    )
    true = simulate(SEABED, steady | {"seabed.species.scallop.growth": slow}).observations(
        "scallop"
    )
    assert told.size_biology.growth == pytest.approx(true.size_biology.growth)
    assert told.maturity == pytest.approx(true.maturity, rel=1e-3)
    assert told.spawning_weight == pytest.approx(true.spawning_weight, rel=1e-3)


def test_misread_ages_keep_the_numbers_and_the_weight_of_the_catch():
    data = simulate(SEABED).observations("scallop")
    told = as_told(data, Misspecification(ageing_error=0.2, natural_mortality_factor=2), "scallop")
    true, read = data.fleets[0], told.fleets[0]
    assert np.abs(read.ages.proportions - true.ages.proportions).max() > 0.03
    mean_weights = [
        (series.ages.proportions * series.weight).sum(axis=1) for series in (true, read)
    ]
    assert mean_weights[0] == pytest.approx(mean_weights[1])
    assert data.natural_mortality == pytest.approx(0.25, rel=0.01)
    assert told.natural_mortality == pytest.approx(2 * data.natural_mortality)
    by_size = [version.size_biology.natural_mortality for version in (data, told)]
    assert by_size[1] == pytest.approx(2 * by_size[0])


@pytest.mark.slow
def test_an_assessment_that_is_told_too_high_an_m_advises_too_much():
    def advice(told):
        procedure = {"assessment": {"method": "spatiotemporal", "knots": 4}, "told": told}
        settings = {"procedures.own": procedure | {"rule": {"method": "constant-f"}}}
        fits = loop(SEABED, settings | {"only.procedures": ["own"], "years.feedback": 1})["fits"]
        return fits["advice"].item()

    assert advice({"natural_mortality_per_year": 0.6}) > 1.3 * advice({})


@pytest.mark.parametrize(
    ("scenario", "procedure", "words"),
    [
        (REGIONAL, {"rule": {"method": "effort", "tows": 5}}, "only the seabed"),
        (SEABED, {"rule": {"method": "effort", "days_at_sea": 5}}, "tows_per_day"),
        (SEABED, {"gear": {"ring_mm": 100}}, "gear.ring_mm: needs the gear of today"),
        (SEABED, {"gear": {"min_size_mm": 500}}, "above the largest size"),
        (REGIONAL, {"gear": {"min_size_mm": 50}}, "has no sizes"),
        (
            SEABED,
            {"rule": {"method": "exploitation-rate", "rate": 0.1, "biomass": "estimate"}},
            "needs an assessment",
        ),
        (SEABED, {"told": {"natural_mortality_per_year": {"clam": 0.2}}}, 'no species "clam"'),
    ],
)
def test_what_cannot_be_done_is_refused(scenario, procedure, words):
    with pytest.raises(spatialsim.InputError, match=f"procedures.own.*{words}"):
        check(spatialsim.load(scenario, {"procedures.own": procedure}))
