"""Invented data sets that once gave a wrong number in silence. `clean` is their common truth."""

import shutil
from dataclasses import replace

import pytest

import spatialsim
from assessment import oracle
from fixtures.bare_fits import BARE
from spatialsim.assessment.age.fitting import fit as fit_ages
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.analysis.model_file import read_data

CLEAN_SSB, CLEAN_F40 = 18_864, 0.353


@pytest.fixture
def files(shared):
    return shared / "faults/assessments"


def said(fit, kind="notes"):
    return " ".join(fit.summary[kind])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["clean", "thousands_commas", "zero_weights", "survey_misnamed", "stock_prefix"]
)
def test_the_same_stock_written_otherwise_gives_the_same_fit(files, name):
    fit = spatialsim.fit(files / name, BARE)
    assert fit.converged and not fit.summary["warnings"]
    assert fit.ssb.iloc[-1] == pytest.approx(CLEAN_SSB, rel=0.001)
    assert fit.summary["reference_points"]["f"] == pytest.approx(CLEAN_F40, abs=0.001)


@pytest.mark.parametrize("name", ["one_age_missing", "zero_rows"])
def test_a_gap_in_the_catch_leaves_f_as_it_was(files, name):
    fit, clean = (spatialsim.fit(files / folder, BARE) for folder in (name, "clean"))
    assert fit.summary["f"][-1] == pytest.approx(clean.summary["f"][-1], rel=0.1)
    assert fit.summary["f"].min() > 0.5 * clean.summary["f"].min()


def test_a_catch_that_cannot_be_taken_is_a_warning(files):
    fit = spatialsim.fit(files / "clean", BARE | {"projection": {"catch": [50_000, 10]}})
    assert said(fit, "warnings").count("cannot be taken") == 1
    assert "50,000 cannot be taken in 2022" in said(fit, "warnings")


def test_ages_can_be_numbered_as_the_files_do(files):
    by_class = spatialsim.fit(files / "recruits_at_3", BARE | {"layout": {"mean_f_ages": [3, 5]}})
    assert "is of the data's ages 5 to 7" in said(by_class)
    layout = {"mean_f_ages": [5, 7], "ages": "true"}
    by_age = spatialsim.fit(files / "recruits_at_3", BARE | {"layout": layout})
    assert by_age.tables["series"].equals(by_class.tables["series"])
    for name in ("numbers", "selectivity", "residuals"):
        assert (by_age.tables[name]["age"] - by_class.tables[name]["age"]).dropna().eq(2).all()
    values = (fit.parameters.set_index("name")["value"] for fit in (by_age, by_class))
    shift = next(values) - next(values)
    assert shift["selectivity.fleet.catch.a50"] == pytest.approx(2)
    assert shift["selectivity.fleet.catch.width"] == 0


@pytest.mark.slow
def test_a_survey_of_young_fish_is_not_forced_into_a_logistic_curve(files):
    fit = spatialsim.fit(files / "young_fish_survey", BARE)
    assert fit.converged and "anchored" in said(fit, "warnings")
    assert fit.summary["status"]["ssb_ratio"] == pytest.approx(0.93, abs=0.05)


@pytest.mark.slow
def test_recruits_of_age_three_come_from_the_spawners_of_three_years_before(files):
    keys = {"model": {"recruitment": "ricker"}, "reference": {"basis": "msy"}}
    fit = spatialsim.fit(files / "recruits_at_3", BARE | keys)
    assert fit.summary["reference_points"]["f"] == pytest.approx(0.27, abs=0.02)
    assert fit.tables["stock_recruit"]["ssb"].tolist() == fit.ssb.iloc[:-3].tolist()
    data = read_data([files / "recruits_at_3"])
    oracle.check(fit_ages(AgeOptions(recruitment="ricker"), data).solution)


@pytest.mark.slow
def test_a_surveys_last_age_can_be_a_plus_group(files, tmp_path):
    shutil.copytree(files / "clean", folder := tmp_path / "data", copy_function=shutil.copyfile)
    lines = (folder / "survey.dat").read_text().splitlines()
    rows = [[float(word) for word in line.split()] for line in lines[6:]]
    pooled = [" ".join(map(str, [*row[:4], sum(row[4:])])) for row in rows]
    (folder / "survey.dat").write_text("\n".join([*lines[:5], "1 4", *pooled]))
    fit = spatialsim.fit(folder, BARE | {"layout": {"survey_plus_groups": ["Trawl"]}})
    assert fit.ssb.iloc[-1] == pytest.approx(CLEAN_SSB, rel=0.03)
    assert "layout.survey_plus_groups" not in said(fit)
    assert "If it is a plus group" in said(spatialsim.fit(folder, BARE))


@pytest.mark.slow
def test_a_fit_with_no_index_warns(files):
    data = replace(read_data([files / "clean"]), surveys=())
    assert "no index of abundance" in said(spatialsim.fit(data, BARE), "warnings")
