"""Plug-ins that were written against each release still run, and give what they gave."""

from pathlib import Path

import numpy as np
import pytest

from worlds import FARM_BED, loop, whole

PROGRAMS = Path(__file__).parent / "programs"
CHECKS = {"standard_errors": True, "residuals": True, "retrospective_peels": 2}


def own(version, name, **options):
    return {"method": f"{PROGRAMS.as_posix()}/written_for_{version}.py:{name}"} | options


def run(**procedure):
    """The fits, and the years from the last of the history."""
    tables = loop(FARM_BED, {"procedures.old": procedure, "years.feedback": 2})
    assert not any(tables["fits"]["reason"])
    return tables["fits"], whole(tables["timeseries"]).tail(3)


def test_those_of_the_first_release():
    _, years = run(assessment=own("0_1", "Index"), rule=own("0_1", "Shrinking"))
    halves = years["catch"].iloc[0] * np.array([0.5, 0.25])
    np.testing.assert_allclose(years["advice"][1:], halves, rtol=0.15)


@pytest.mark.parametrize("diagnostics", [{}, CHECKS])
@pytest.mark.parametrize(
    ("assessment", "rule"),
    [
        (own("0_2", "SweptArea", catchability=0.5), own("0_2", "TakeAShare")),
        (own("0_2", "Projecting"), {"method": "constant-f"}),
        (own("0_2", "Projecting"), own("0_2", "ReadsItsOwn")),
    ],
)
def test_an_estimate_keeps_its_own_attributes(assessment, rule, diagnostics):
    fits, years = run(assessment=assessment, rule=rule, diagnostics=diagnostics)
    np.testing.assert_allclose(years["advice"][1:], 0.1 * fits["ssb"])


def test_advice_by_fleet_with_a_closure_and_advice_in_tows():
    _, years = run(rule=own("0_2", "ByFleet"), structure="spatial")
    assert years["advice"][1:].tolist() == pytest.approx([10, 10])
    assert run(rule=own("0_2", "Tows"))[1]["tows"][1:].tolist() == [100, 100]


def test_a_rule_reads_the_diagnostics_and_a_rho_adjustment_reaches_an_own_projection():
    doubles = {"assessment": own("0_3", "Doubles")}
    fits, _ = run(**doubles, rule=own("0_3", "Careful"), diagnostics=CHECKS)
    assert fits["advice"].tolist() == pytest.approx([30, 30])
    adjusted = CHECKS | {"rho_adjustment": "always"}
    fits, _ = run(**doubles, rule={"method": "constant-f"}, diagnostics=adjusted)
    assert fits["rho_multiplier"].tolist() == [0.5, 0.5]
    assert fits["advice"].tolist() == pytest.approx([50, 50])
