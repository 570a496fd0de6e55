"""Risks, verdicts, reference sets and drivers, against sums done by hand on timeseries.csv."""

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.scenario.management.judging import OF_OUTCOMES
from worlds import REGIONAL, SEABED, whole

RATES = {"light": 0.03, "fair": 0.12, "heavy": 0.95}
WEIGHTS = {"poor": 0.25, "rich": 0.75}
OBJECTIVES = {
    "safe": {"metric": "p_below_limit", "at_most": 0.5},
    "<b>certain": {"metric": "p_below_limit_once", "at_least": 0},
}


def level(price, **more):
    return {"regional": {"stocks": {"fish": {"recruitment": {"sd": price}}}}} | more


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    import tomli_w

    table = {
        "replicates": 12,
        "years": {"history": 8, "feedback": 8},
        "metrics": {"limit_share_of_unfished": 0.3, "rebuilt_share_of_unfished": 0.5},
        "objectives": OBJECTIVES,
        "regional": {
            "ages": 6,
            "biology": {"life_history": "short"},
            "stocks": {
                "fish": {
                    "recruitment": {
                        "mean": {"distribution": "lognormal", "median": 1e4, "log_sd": 1}
                    }
                }
            },
            "fleets": {"trawl": {"selectivity": {"a50": 2}, "history_f": 0.5, "cost_per_f": 1e5}},
            "surveys": {"spring": {"selectivity": {"a50": 2}, "units": "biomass"}},
        },
        "procedures": {
            name: {"rule": {"method": "exploitation-rate", "rate": rate}}
            for name, rate in RATES.items()
        },
        "factors": {
            "noise": {
                "poor": level(0.1, weight=1),
                "rich": level(0.5, weight=3),
                "wild": level(1.0),
            }
        },
    }
    table["regional"]["fleets"]["trawl"]["price_per_kg"] = {
        "distribution": "uniform",
        "low": 1,
        "high": 2,
    }
    path = tmp_path_factory.mktemp("objectives") / "scenario.toml"
    path.write_text(tomli_w.dumps(table))
    return path


@pytest.fixture(scope="module")
def results(scenario):
    return spatialsim.run(scenario, scenario.parent / "out", workers=1, quiet=True)


def metric(results, scenario, procedure, name):
    table = whole(results.metrics).set_index(["scenario", "procedure", "metric"])
    return table.loc[(scenario, procedure, name), "value"]


def managed(results, scenario, procedure, column):
    """[replicate, year]"""
    table = whole(results.timeseries).query("year > 8")
    table = table[(table["scenario"] == scenario) & (table["procedure"] == procedure)]
    table = table.assign(share=table["ssb"] / table["ssb_unfished"])
    return table.pivot(index="replicate", columns="year", values=column).to_numpy()


@pytest.mark.parametrize("procedure", RATES)
def test_risks_rebuilding_and_money(results, procedure):
    share, revenue = (managed(results, "wild", procedure, name) for name in ("share", "revenue"))
    expected = {
        "p_below_limit": (share < 0.3).mean(),
        "p_below_limit_worst_year": (share < 0.3).mean(axis=0).max(),
        "p_below_limit_once": (share < 0.3).any(axis=1).mean(),
        "years_to_rebuild": np.median([[*(row >= 0.5), True].index(True) for row in share]),
        "revenue_long": np.median(revenue[:, -5:].mean(axis=1)),
    }
    assert {name: metric(results, "wild", procedure, name) for name in expected} == pytest.approx(
        expected
    )
    prices = results.table("draws").query("scenario == 'wild' and key.str.contains('price')")[
        "value"
    ]
    catch, f, profit = (
        managed(results, "wild", procedure, column) for column in ("catch", "f", "profit")
    )
    assert revenue == pytest.approx(1000 * catch * prices.to_numpy()[:, None])
    assert profit == pytest.approx(revenue - 1e5 * f, rel=0.01, abs=1e3)


def test_the_reference_set_pools_by_weight_and_leaves_out_the_robustness_test(results):
    below = sum(w * (managed(results, name, "fair", "share") < 0.3) for name, w in WEIGHTS.items())
    pooled = {
        name: metric(results, "reference set", "fair", name)
        for name in ("p_below_limit", "p_below_limit_worst_year", "catch_long")
    }
    assert 0 < pooled["p_below_limit"] == pytest.approx(below.mean())
    assert pooled["p_below_limit_worst_year"] == pytest.approx(below.mean(axis=0).max())
    poor, rich = (managed(results, name, "fair", "catch")[:, -5:].mean(axis=1) for name in WEIGHTS)
    assert pooled["catch_long"] == pytest.approx(np.median(0.25 * poor + 0.75 * rich))
    roles = results.objectives.groupby("scenario")["role"].first()
    assert roles["wild"] == "robustness test" and roles["poor"] == "in the reference set"


def test_only_those_that_pass_are_ranked_and_new_objectives_need_no_new_run(
    results, scenario, capsys
):
    table = results.objectives.query("role == 'reference set' and objective == 'safe'")
    assert table["verdict"].tolist() == ["met", "met", "not met"]
    assert table["rank"].tolist() == [2, 1, pd.NA]
    page = (results.folder / "report.html").read_text("utf-8")
    assert "Recommended: “fair”" in page and "<b>certain" not in page
    stricter = {"objectives.safe.at_most": 0.05, "only": {}}
    again = spatialsim.run(scenario, results.folder, settings=stricter, workers=1)
    output, error = capsys.readouterr()
    assert "0 of 36 replicates" in error and "No procedure is shown to meet" in output
    light = again.objectives.query("role == 'reference set' and procedure == 'light'").iloc[0]
    assert light["verdict"] == "too close to call" and light["replicates_needed"] > 58


def test_the_report_finds_the_draw_that_matters(results):
    drivers = pd.read_csv(results.folder / "drivers.csv")
    drivers = drivers.query("metric == 'catch_long' and procedure != 'heavy'")
    is_level = drivers["key"].str.endswith("recruitment.mean")
    assert (drivers["rank_correlation"] > drivers["by_chance"])[is_level].all()
    assert (drivers["rank_correlation"].abs() < drivers["by_chance"])[~is_level].all()


def test_objectives_may_name_just_the_metrics_that_a_run_gives(tmp_path):
    from contextlib import ExitStack

    from spatialsim.loop.runner import Runner

    with ExitStack() as stack:
        Runner(stack, workers=1, quiet=True).run(spatialsim.load(SEABED), tmp_path)
    given = set(spatialsim.open_results(tmp_path).metrics["metric"])
    assert {name for name in given if not any(w in name for w in ("error", "risk", "cape"))} == set(
        OF_OUTCOMES
    )


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ({"metric": "p_below_limt", "at_most": 0.1}, 'did you mean "p_below_limit"'),
        ({"metric": "p_below_limit", "at_most": 5}, "write 0.05 for 5%"),
        ({"metric": "catch_long"}, "give at_most or at_least"),
        ({"metric": "catch_long", "at_least": 1, "region": "Mars"}, "no region"),
        ({"metric": "cpue_long", "at_least": 1}, "only the seabed"),
        ({"metric": "years_to_rebuild", "at_most": 99}, "raise years.feedback"),
        ({"metric": "catch_long", "at_least": 1, "limit_t": 5}, "is for p_below_limit"),
        ({"metric": "p_below_limit", "at_most": 0.1, "of": "biomass"}, "given in tonnes"),
    ],
)
def test_an_objective_that_could_not_be_judged_is_refused(objective, words):
    with pytest.raises(spatialsim.InputError, match=rf"objectives\.mine.*{words}"):
        spatialsim.load(REGIONAL, {"objectives.mine": objective})
