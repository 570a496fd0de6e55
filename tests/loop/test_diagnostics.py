"""Standard errors, Mohn's rho, residuals and the bias of parameters, for fits in the loop."""

import numpy as np
import pytest

import spatialsim
from fixtures.age_worlds import ONE
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.analysis import refits
from spatialsim.assessment.analysis.projected import Projected
from spatialsim.assessment.analysis.uncertainty import DerivedQuantities
from spatialsim.data.fishery.step import prepare
from spatialsim.data.retrospective import mohns_rho
from spatialsim.scenario.management.procedure import DataStep, Reference
from worlds import REGIONAL, SEABED, loop, simulate

ALL_OF_THEM = {"standard_errors": True, "retrospective_peels": 3, "residuals": True}
PLUGIN = """
import numpy as np
from spatialsim import Advice, Estimate

class Hopeful:
    "Its last year is always half as high again."
    def fit(self, data, previous):
        ssb = np.append(np.full(len(data.years) - 1, 1000.0), 1500)
        return Estimate(converged=True, ssb=ssb, data=data)

class Reader:
    def advise(self, situation):
        estimate = situation.estimate
        catch = np.full(len(situation.years), 0.1 * estimate.ssb[-1])
        return Advice(catch, details={"seen": estimate.diagnostics["ssb_rho"]})
"""


@pytest.mark.parametrize(
    ("adjustment", "catch"), [("never", 150), ("always", 100), ("outside-interval", 150)]
)
def test_any_assessment_has_a_rho_that_a_rule_can_read_and_be_adjusted_by(
    tmp_path, adjustment, catch
):
    (tmp_path / "mine.py").write_text(PLUGIN)
    managed = {
        "assessment": {"method": f"{tmp_path.as_posix()}/mine.py:Hopeful"},
        "rule": {"method": f"{tmp_path.as_posix()}/mine.py:Reader", "share": "unset"},
        "diagnostics": {"retrospective_peels": 4, "rho_adjustment": adjustment},
    }
    fit = loop(REGIONAL, {"procedures.managed": managed})["fits"].iloc[0]
    assert fit[["ssb", "ssb_rho", "seen", "rho_peels"]].tolist() == [1500, 0.5, 0.5, 4]
    assert fit["advice"] == pytest.approx(catch)


def test_the_age_model_keeps_what_the_fit_command_gives_and_rho_scales_its_projection():
    fitted = {"assessment": {"method": "age-structured", "first_year": "equilibrium"}}
    fitted |= {"rule": {"method": "constant-f"}, "interval_years": 2}
    misreported = {"regional.fleets.N.reported_share": [1] * 19 + [0.3]}
    world = {"regional": ONE, "years": {"history": 25, "feedback": 2}} | misreported
    procedures = {
        "managed": fitted | {"diagnostics": ALL_OF_THEM, "rule": {"share": "unset"}},
        "plain": fitted,
        "adjusted": fitted | {"diagnostics": ALL_OF_THEM | {"rho_adjustment": "always"}},
    }
    tables = loop(REGIONAL, world | {"procedures": procedures})
    kept, plain, adjusted = (tables["fits"].iloc[n] for n in range(3))
    assert kept["advice"] == plain["advice"]

    options, data = AgeOptions(first_year="equilibrium"), simulate(REGIONAL, world).observations("")
    fit = Problem(options, data).solve(hessian=False)
    fit.solution.judge(hessian=True, precise=True)
    errors = DerivedQuantities(fit, Reference(), Projected()).log_errors
    for name in ("ssb", "f", "recruitment"):
        assert kept[f"{name}_log_se"] == pytest.approx(errors[name][-1], rel=0.01)
    assert kept["ssb_rho"] == pytest.approx(
        mohns_rho(refits.retrospective(fit, 3))["ssb"], abs=1e-3
    )
    assert 0.5 < kept["index_residual_rms"] < 1.3 and 0.5 < kept["composition_residual_rms"] < 1.3

    multiplier = 1 / (1 + kept["ssb_rho"])
    change = np.log(adjusted["advice"] / plain["advice"]) / np.log(multiplier)
    assert 0.9 < change <= 1, "all but the coming recruits are scaled"

    true = tables["parameters"].query("procedure == 'plain'").set_index("parameter")["truth"]
    assert true.to_dict() == {
        "mean_recruitment": 9000,
        "recruitment_sd": 0.5,
        "numbers_sd": 0.15,
        "catchability.N": 0.2,
        "selectivity.fleet.N.a50": 2.5,
        "selectivity.fleet.N.width": 1,
        "selectivity.survey.N.a50": 1.5,
        "selectivity.survey.N.width": 1,
    }


def test_a_parameter_has_a_true_value_only_where_it_means_the_same():

    model = simulate(REGIONAL, {"regional.fleets.S.selectivity.a50": 3})
    pooled, spatial = (
        model.true_parameters("", prepare(model.observations(""), DataStep(), structure)["all"])
        for structure in ("pooled", "spatial")
    )
    assert pooled["mean_recruitment"] == 14_000 and pooled["catchability.survey"] == 0.2
    assert not {"recruitment_sd", "selectivity.fleet.fleet.a50"} & pooled.keys()
    assert spatial["mean_recruitment.S"] == 5000 and spatial["selectivity.fleet.S.a50"] == 3
    assert spatial["movement.N.S"] == pytest.approx(0.2 / 0.8)
    assert spatial["natural_mortality.N.age2"] == spatial["natural_mortality"] == 0.4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["size-structured", "surplus-production", "spatiotemporal"])
def test_the_seabeds_assessments_keep_them_too_and_the_report_has_their_bias(method, tmp_path):
    assessment = {"method": method} | ({"knots": 6} if method == "spatiotemporal" else {})
    assessment |= {"r_prior": [0.5, 0.3]} if method == "surplus-production" else {}
    settings = {
        "years": {"history": 14, "feedback": 1},
        "seabed.fleets.dredge.catches.scallop.history_f": [0.1] * 4 + [0.7] * 5 + [0.1] * 5,
        "procedures.managed": {
            "assessment": assessment,
            "diagnostics": ALL_OF_THEM | {"rho_adjustment": "always"},
        },
    }
    results = spatialsim.run(spatialsim.load(SEABED, settings), tmp_path, workers=1)
    fits = results.fits
    assert fits["converged"].all() and (fits["reason"] == "").all() and fits["rho_peels"].all()
    assert fits["ssb_log_se"].between(0.01, 0.6).all() and (fits["ssb_rho"].abs() < 0.4).all()
    assert fits["index_residual_rms"].between(0.1, 3).all()
    if method == "size-structured":
        bias = results.metrics.set_index("metric")["value"].filter(like="parameter_bias.")
        assert abs(bias["parameter_bias.selectivity.fleet.dredge.midpoint"]) < 0.1
        assert "Bias of the parameters" in (tmp_path / "report.html").read_text("utf-8")
