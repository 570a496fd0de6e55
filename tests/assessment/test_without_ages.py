from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spatialsim
from assessment import oracle
from fixtures.well_behaved_bed import CONTRAST, WELL_BEHAVED, YEARS
from spatialsim import InputError
from spatialsim.assessment.production.method import SurplusProduction
from spatialsim.assessment.size.method import SizeStructured
from spatialsim.data.fishery.step import prepare
from spatialsim.scenario.files.writing import toml_text
from spatialsim.scenario.management.procedure import DataStep, Reference
from worlds import REGIONAL, SEABED, loop, simulate, whole


@pytest.fixture(scope="module")
def model():
    return simulate(SEABED, WELL_BEHAVED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "index"), [("pooled", "survey"), ("spatial", "nominal-cpue")]
)
def test_the_size_model_recovers_the_truth(model, structure, index):
    data = prepare(model.observations("scallop"), DataStep(index=index), structure)["all"]
    fit, truth = SizeStructured().fit(data), whole(model.truth())
    assert fit.converged, fit.reason
    oracle.check(fit.solution)
    assert np.abs(fit.ssb / truth["ssb"] - 1).mean() < 0.05
    assert np.corrcoef(fit.recruitment[:-3], truth["recruitment"][:-3])[0, 1] > 0.75
    if structure == "spatial":
        assert (
            np.abs(fit.by_region["ssb"][:, 0] / whole(model.truth(), "West")["ssb"] - 1).mean()
            < 0.1
        )
        return
    points = fit.reference_points()
    assert points.f == pytest.approx(
        model.reference_levels("scallop", Reference())["all"][0], rel=0.03
    )
    assert fit.project([points.f] * 80).ssb[-1, 0] == pytest.approx(points.ssb)
    assert fit.project([None], [40.0]).catch.sum() == pytest.approx(40)
    best = fit.reference_points(Reference(basis="msy"))
    assert best.catch_by_fleet.sum() > fit.project([1.2 * best.f] * 80).catch[-1].sum()


def without_sizes(series):
    unknown = np.full(series.sizes.proportions.shape, np.nan)
    unknown[-4:] = series.sizes.proportions[-4:]
    return replace(series, sizes=replace(series.sizes, proportions=unknown))


@pytest.mark.slow
def test_a_lightly_fished_stock_with_few_sizes_takes_its_size_from_the_swept_area():
    light = {"seabed.fleets.dredge.catches.scallop.history_f": 0.01}
    model = simulate(SEABED, WELL_BEHAVED | light)
    data = prepare(model.observations("scallop"), DataStep(), "pooled")["all"]
    (fleet,), (survey,) = map(without_sizes, data.fleets), map(without_sizes, data.surveys)
    truth = whole(model.truth())["ssb"].to_numpy()

    def ssb_over_truth(efficiency, **options):
        surveys = (replace(survey, efficiency=efficiency),)
        fit = SizeStructured(**options).fit(replace(data, fleets=(fleet,), surveys=surveys))
        assert fit.converged, fit.reason
        return np.mean(fit.ssb / truth)

    assert ssb_over_truth(survey.efficiency) == pytest.approx(1, abs=0.15)
    told_double = ssb_over_truth(2 * survey.efficiency, efficiency_log_sd=0.01)
    assert told_double == pytest.approx(0.5, abs=0.075)


@pytest.mark.slow
def test_the_size_model_fits_each_gear_that_a_fleet_has_had():
    blocks = [{"l50_mm": 70, "l95_mm": 95}, {"first_year": 13, "l50_mm": 100, "l95_mm": 120}]
    model = simulate(
        SEABED, WELL_BEHAVED | {"seabed.fleets.dredge.catches.scallop.selectivity": blocks}
    )
    fit = SizeStructured().fit(prepare(model.observations("scallop"), DataStep(), "pooled")["all"])
    assert fit.converged and np.abs(fit.ssb / whole(model.truth())["ssb"] - 1).mean() < 0.05
    named, fleet = fit.solution.named, fit.data.fleets[0].name
    logits = [named[f"selectivity.fleet.{fleet}.block{n}.midpoint"] for n in (1, 2)]
    assert 133.5 / (1 + np.exp(-np.array(logits))) == pytest.approx([70, 100], abs=4)


@pytest.mark.slow
def test_the_production_model_recovers_a_schaefer_stock(model):
    random, biomass = np.random.default_rng(0), [1000.0]
    catch = []
    for f in CONTRAST:  # the differential equation, in small steps
        now, taken = biomass[-1], 0
        for _ in range(100):
            now, taken = (
                now + (0.6 * now * (1 - now / 1000) - 0.6 * f * now) / 100,
                taken + 0.6 * f * now / 100,
            )
        biomass.append(now * np.exp(0.03 * random.standard_normal()))
        catch.append(taken)
    data, errors = (
        prepare(model.observations("scallop"), DataStep(), "pooled")["all"],
        np.full(YEARS, 0.03),
    )
    index = 0.01 * np.array(biomass[:-1]) * np.exp(errors * random.standard_normal(YEARS))
    data = replace(
        data,
        fleets=(replace(data.fleets[0], total=np.array(catch), log_sd=errors),),
        surveys=(replace(data.surveys[0], total=index, log_sd=errors),),
    )
    fit = SurplusProduction(convergence="strict").fit(data)
    assert fit.converged, fit.reason
    oracle.check(fit.solution)
    points = fit.reference_points(Reference(basis="msy"))
    assert [points.f, points.ssb] == pytest.approx([0.3, 500], rel=0.1)
    assert points.catch_by_fleet.sum() == pytest.approx(150, rel=0.08)
    assert fit.project([points.f] * 200).ssb[-1, 0] == pytest.approx(points.ssb)

    # An index that catches never move says nothing of the stock's size or its productivity.
    for trend in (0.01, 0.03):
        unmoved = np.exp(trend * np.arange(YEARS) + errors * random.standard_normal(YEARS))
        fit = SurplusProduction().fit(
            replace(data, surveys=(replace(data.surveys[0], total=unmoved),))
        )
        assert not fit.converged and "no finite estimate" in fit.reason, fit.details


def write_tidy(data, folder, with_sizes):
    folder.mkdir()
    for kind, key, value, series in (
        ("catch", "fleet", "catch", data.fleets[0]),
        ("index", "index", "value", data.surveys[0]),
    ):
        totals = {"year": data.years, key: "a", value: series.total, "log_sd": series.log_sd}
        totals |= {"timing": 0, "units": "biomass"} if kind == "index" else {}
        pd.DataFrame(totals | {"ess": series.sizes.sample_size}).to_csv(
            folder / f"{kind}.csv", index=False
        )
        if with_sizes:
            shares = pd.DataFrame(series.sizes.proportions, data.years, 10 + 13 * np.arange(10))
            table = shares.stack().rename_axis(["year", "length_mm"]).reset_index(name="proportion")
            table.assign(**{key: "a"}).to_csv(folder / f"{kind}_size.csv", index=False)
    if with_sizes:
        by_size = data.size_biology
        biology = {
            "weight": by_size.weight,
            "maturity": by_size.maturity,
            "M": by_size.natural_mortality,
        }
        table = pd.DataFrame({"length_mm": 10 + 13 * np.arange(10)} | biology)
        table.to_csv(folder / "sizes.csv", index=False)
    return folder


OWN_GROWTH = """
def increment(length_mm, years):
    return (140 - length_mm).clip(0) * (1 - 2.718281828 ** (-0.4 * years))
"""


@pytest.mark.slow
def test_fit_takes_a_stock_with_sizes_and_no_ages(model, tmp_path):
    data = prepare(model.observations("scallop"), DataStep(), "pooled")["all"]
    folder = write_tidy(data, tmp_path / "data", with_sizes=True)
    with pytest.raises(InputError, match=r"needs growth; add layout\.growth"):
        spatialsim.fit(folder)
    layout = {"steps_per_year": 2, "growth": {"linf_mm": 140, "k_per_year": 0.4, "spread": 0.3}}
    keys = {"layout": layout, "diagnostics": {"retrospective_peels": 1}}
    fit = spatialsim.fit(folder, keys, tmp_path / "out")
    assert fit.converged and fit.summary["method"] == "size-structured"
    errors = np.log(fit.ssb.to_numpy() / whole(model.truth())["ssb"])
    assert np.abs(errors).mean() < 0.08
    assert 0.3 < np.sqrt(np.mean((errors / fit.summary["ssb_log_se"]) ** 2)) < 3
    assert fit.tables["likelihood"]["nll"].sum() == pytest.approx(fit.nll)
    assert list((tmp_path / "out").glob("figures/compositions.*"))

    (tmp_path / "growth.py").write_text(OWN_GROWTH, "utf-8")
    own = {"mean_increment": {"function": "growth.py:increment"}, "spread": 0.3}
    keys = {"layout": layout | {"growth": own}, "diagnostics": {"retrospective_peels": 0}}
    (tmp_path / "fit.toml").write_text(toml_text(keys), "utf-8")
    by_function = spatialsim.fit(folder, tmp_path / "fit.toml")
    assert by_function.ssb.to_numpy() == pytest.approx(fit.ssb.to_numpy(), rel=0.02)


def test_fit_takes_catches_and_an_index_alone_and_its_errors_are_the_traced_ones(model, tmp_path):
    data = prepare(model.observations("scallop"), DataStep(), "pooled")["all"]
    folder = write_tidy(data, tmp_path / "data", with_sizes=False)
    keys = {"model": {"r_prior": [0.5, 0.3]}, "diagnostics": {"retrospective_peels": 1}}
    fit = spatialsim.fit(folder, keys | {"reference": {"basis": "msy"}}, tmp_path / "out")
    assert fit.converged and fit.summary["method"] == "surplus-production"
    r = fit.parameters.set_index("name").loc["r"]
    points = fit.summary["reference_points"]
    assert [points["f"], points["f_log_se"]] == pytest.approx(
        [r["value"] / 2, r["standard_error"]], rel=1e-3
    )
    solution = SurplusProduction(**keys["model"]).fit(data).solution.judge(True, precise=True)
    traced = solution.standard_errors(lambda vector, states, _: vector[0] + states[:, 0])
    np.testing.assert_allclose(fit.summary["ssb_log_se"], traced, rtol=0.01)


def test_both_manage_a_stock_in_the_loop():
    years = {
        "years": {"history": YEARS - 1, "feedback": 2},
        "seabed.fleets.dredge.catches.scallop.history_f": CONTRAST[:-1],
    }
    rule = {"method": "sloped", "share": 0.8}
    procedures = {
        "sizes": {"assessment": {"method": "size-structured"}, "rule": rule},
        "biomass": {
            "assessment": {"method": "surplus-production", "r_prior": [0.6, 0.5]},
            "rule": rule,
            "data": {"index": "standardised-cpue"},
        },
    }
    tables = loop(
        SEABED,
        WELL_BEHAVED | years | {"procedures": procedures, "only.procedures": list(procedures)},
    )
    assert tables["fits"]["reason"].tolist() == [""] * 4
    known = tables["estimates"].groupby("procedure")["true_ssb"].count()
    assert known["biomass"] == 0 < known["sizes"]
    managed = whole(tables["timeseries"]).dropna(subset="advice")
    np.testing.assert_allclose(managed["catch"], managed["advice"], rtol=0.02)


def test_each_says_what_data_it_needs():
    data = simulate(REGIONAL).observations("")
    with pytest.raises(InputError, match="sizes"):
        SizeStructured().check(data)
    with pytest.raises(InputError, match="biomass"):
        SurplusProduction().check(prepare(data, DataStep(), "pooled")["all"])
