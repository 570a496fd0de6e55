"""A user's function in place of growth, natural mortality or recruitment."""

import numpy as np
import pandas as pd
import pytest

import spatialsim
from fixtures.own_rates import (
    OTHER_BIOLOGY,
    SCALLOP,
    dying_by,
    gompertz,
    growing_by,
    lorenzen,
    recruiting_by,
    ricker,
)
from spatialsim.api.running import check
from worlds import PLAIN_BED, SEABED, loop, simulate, whole

HISTORY_F = "seabed.fleets.dredge.catches.scallop.history_f"


def von_bertalanffy(length_mm, years, linf, k):
    return np.maximum(linf - length_mm, 0) * (1 - np.exp(-k * years))


def constant(length_mm, rate):
    return rate


def beverton_holt(depletion, steepness):
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


@pytest.mark.parametrize(
    ("replaced", "built_in"),
    [
        (growing_by(von_bertalanffy, linf=140, k=0.3), {"growth.k_per_year": 0.3}),
        (dying_by(constant, rate=0.4), {"natural_mortality_per_year": 0.4}),
        (recruiting_by(beverton_holt, steepness=0.6), {"recruitment.steepness": 0.6}),
    ],
)
def test_a_function_with_the_built_in_equation_gives_the_built_in_loop(replaced, built_in):
    common = {"seabed.precision": "float64", f"{SCALLOP}.max_length_mm": 140}
    built_in = {f"{SCALLOP}.{key}": value for key, value in built_in.items()}
    ours, theirs = (
        whole(loop(SEABED, common | settings)["timeseries"]) for settings in (replaced, built_in)
    )
    usual = whole(loop(SEABED, common)["timeseries"])
    columns = ["ssb", "catch", "advice", "f_reference", "ssb_reference", "ssb_unfished", "spr"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns], rtol=2e-3)
    assert ours["ssb_reference"][0] != pytest.approx(usual["ssb_reference"][0], rel=0.02)


@pytest.mark.slow
def test_a_size_model_may_be_told_a_growth_function():
    def estimated_ssb(growth):
        procedure = {
            "assessment": {"method": "size-structured"},
            "rule": {"method": "constant-f"},
            "told": {"growth": growth | {"spread": 0.3}},
        }
        settings = {"procedures.told": procedure, "only.procedures": ["told"], "years.feedback": 1}
        return loop(SEABED, settings)["estimates"]["ssb"].to_numpy()

    by_function = estimated_ssb(
        {"mean_increment": {"function": von_bertalanffy, "linf": 140, "k": 0.3}}
    )
    assert by_function == pytest.approx(
        estimated_ssb({"linf_mm": 140, "k_per_year": 0.3}), rel=0.02
    )
    assert by_function != pytest.approx(
        estimated_ssb({"linf_mm": 140, "k_per_year": 0.4}), rel=0.02
    )


def test_the_reference_points_are_where_fishing_leads_under_other_biology():
    settings = OTHER_BIOLOGY | {"years": {"history": 1, "feedback": 90}}
    truth = whole(loop(PLAIN_BED, settings)["timeseries"])
    last = truth.iloc[-1]
    assert last["ssb"] == pytest.approx(last["ssb_reference"], rel=0.02)
    assert last["spr"] == pytest.approx(0.4, abs=0.005)
    assert last["ssb_unfished_dynamic"] == pytest.approx(last["ssb_unfished"], rel=1e-3)
    # At equilibrium, depletion = spr × ricker(depletion).
    assert last["ssb"] / last["ssb_unfished"] == pytest.approx(1 + np.log(0.4) / 2, rel=0.03)


@pytest.mark.slow
def test_a_size_structured_assessment_is_told_the_functions():
    assessed = {"method": "size-structured"}
    settings = growing_by(gompertz) | dying_by(lorenzen)
    settings |= {"years.feedback": 1, "procedures.perfect.assessment": assessed, HISTORY_F: 0.3}
    tables = loop(PLAIN_BED, settings)
    true_ssb = whole(tables["timeseries"])["ssb"][19]
    assert tables["fits"]["ssb"][0] == pytest.approx(true_ssb, rel=0.1)
    misled = loop(PLAIN_BED, settings | {"procedures.perfect.told.natural_mortality_per_year": 0.5})
    assert misled["fits"]["ssb"][0] != pytest.approx(true_ssb, rel=0.2)


@pytest.mark.slow
def test_a_fitted_history_uses_the_functions(tmp_path):
    settings = growing_by(gompertz) | dying_by(lorenzen) | {"years.history": 8}
    model = simulate(SEABED, settings)
    data, truth = model.observations("scallop"), model.truth()
    stations, edges = data.stations[0], model.design.species[0].edges
    x, y = data.ground.centres[stations.place].T
    tows = pd.DataFrame({"year": stations.year, "x_m": x, "y_m": y, "area_m2": stations.area})
    tows[[f"n_{edge:03.0f}" for edge in edges[:-1]]] = stations.counts
    tows.to_csv(tmp_path / "tows.csv", index=False)
    landings = truth.query("region != 'all'")[["year", "region", "catch"]]
    landings.rename(columns={"catch": "catch_t"}).to_csv(tmp_path / "landings.csv", index=False)
    found = spatialsim.condition(
        tmp_path / "tows.csv",
        tmp_path / "fit",
        scenario=SEABED,
        landings=tmp_path / "landings.csv",
        settings=settings,
        knots=12,
        quiet=True,
    )
    both = found.tables["history"].merge(truth, on=["year", "region"])
    assert np.abs(both["biomass_t"] / both["biomass"] - 1).median() < 0.1
    # The fit's multipliers are of the user's rates, so they should be near one.
    for name in ("mortality", "growth"):
        assert found.summary["levels"][name]["value"] == pytest.approx(1, rel=0.25)
    assert len(found.figures) > 3


def negative(length_mm):
    return 0.2 - length_mm / 500


def raising(length_mm):
    raise ZeroDivisionError("no such rate")


def half(depletion):
    return depletion / 2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (dying_by(negative), "natural_mortality_per_year.*where length_mm is"),
        (dying_by(raising), "natural_mortality_per_year.*no such rate"),
        (dying_by(ricker), "should have an argument called length_mm or weight_kg"),
        (dying_by("nowhere.py:rate"), "nowhere.py"),
        (recruiting_by(half), "recruitment.curve"),
    ],
)
def test_check_refuses_a_function_that_cannot_be_a_rate(settings, words):
    with pytest.raises(spatialsim.InputError, match=words):
        check(spatialsim.load(SEABED, settings))
