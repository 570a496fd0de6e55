import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialsim import InputError
from spatialsim.data.assessments.asap3 import read_asap3
from spatialsim.data.assessments.tidy import read_tidy

pytestmark = pytest.mark.unit


@pytest.fixture(scope="module")
def asap(shared):
    return (shared / "reference/yellowtail/ex1_SNEMAYT.dat").read_text()


@pytest.fixture
def tidy(shared, tmp_path):
    return shutil.copytree(
        shared / "reference/two_region/data", tmp_path / "data", copy_function=shutil.copyfile
    )


def read(text, folder, encoding="utf-8"):
    (folder / "stock.dat").write_bytes(text.encode(encoding))
    return read_asap3(folder / "stock.dat")


def after(text, heading, new):
    """The file with the line under a comment replaced."""
    changed, count = re.subn(rf"(?im)^(#\s*{heading}.*\n).*", rf"\g<1>{new}", text, count=1)
    assert count
    return changed


def test_asap3_reads_as_wham_read_it_whatever_its_comments_and_line_ends(asap, shared, tmp_path):
    wham = json.loads((shared / "reference/yellowtail/inputs.json").read_text())
    bare = re.sub(r"(?m)^#(?!\$).*\n", "", asap)
    for text, encoding in (
        (asap, "utf-8"),
        (bare.replace("\n", "\r\n"), "utf-16"),
        (asap.replace("\n", " # é\n\n", 200), "cp1252"),
    ):
        data = read(text, tmp_path, encoding)
        np.testing.assert_allclose([s.total for s in data.surveys], wham["indices"]["index"])
        np.testing.assert_allclose(
            data.fleets[0].ages.proportions, wham["fleets"]["comp"][0], atol=1e-12
        )
        np.testing.assert_allclose(data.spawning_weight[:, 0], wham["weight_ssb"][0])
    assert "not used" in data.notes[0]


def test_asap3_age_ranges_missing_codes_and_weight_pointers(asap, tmp_path):
    survey = read(after(asap, "Index end age", "4 6"), tmp_path).surveys[0]
    assert survey.age_range == (1, 4) and not np.nansum(survey.ages.proportions[:, 4:])
    coded = re.sub(r"(?m)^(\s*1975\s+)\S+(?=(\s+\S+){8}\s*$)", r"\g<1>-999", asap)
    assert np.isnan(read(coded, tmp_path).surveys[0].total).sum() == 1
    with pytest.raises(InputError, match=r"line \d+: 99 in the weight pointers"):
        read(after(asap, "Weight at age pointers", "99"), tmp_path)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_an_asap3_file_that_lost_a_line_is_never_misread(asap, tmp_path, pick):
    lines = asap[: asap.index("-23456")].split("\n")
    numeric = [n for n, line in enumerate(lines) if re.match(r"\s*-?\d", line)]
    del lines[numeric[pick % len(numeric)]]
    with pytest.raises(InputError, match=r"stock\.dat, line \d+"):
        read("\n".join(lines) + "-23456\n", tmp_path)


def test_tidy_tables_may_be_shuffled_skip_years_and_lack_compositions(tidy):
    before = read_tidy(tidy)
    for name, keep in (
        ("catch_comp", "year > 0"),
        ("index", "year != 7"),
        ("index_comp", "index == 1 and age < 5 and year != 7"),
    ):
        pd.read_csv(tidy / f"{name}.csv").query(keep).sample(frac=1, random_state=0).to_csv(
            tidy / f"{name}.csv", index=False
        )
    (tidy / "indx.csv").write_text("a\n1\n")
    data = read_tidy(tidy)
    np.testing.assert_allclose(data.fleets[1].ages.proportions, before.fleets[1].ages.proportions)
    assert np.isnan(data.surveys[0].total[6]) and data.surveys[0].age_range == (1, 4)
    assert (
        not data.surveys[1].ages.sampled.any()
        and 'indx.csv was not read; did you mean "index"' in data.notes[0]
    )


@pytest.mark.parametrize(
    ("name", "row", "message"),
    [
        ("catch", "1,1,5,0.1,0.1,100", "row 62, column catch: repeats"),
        ("catch_comp", "3,1,1,0.5", 'row 602, column fleet: "3" is not in the rest'),
        ("index", "31,1,-5,0.1,0.1,100", "row 62, column value.*negative"),
    ],
)
def test_a_bad_tidy_row_is_named(tidy, name, row, message):
    with (tidy / f"{name}.csv").open("a") as stream:
        stream.write(row + "\n")
    with pytest.raises(InputError, match=rf"{name}\.csv, {message}"):
        read_tidy(tidy)


def test_tags_and_covariates_from_tidy_tables(tidy):
    (tidy / "tag_releases.csv").write_text("year,region,age,released\n29,1,3,100\n")
    (tidy / "tag_recoveries.csv").write_text(
        "release_year,region,age,year,fleet,recovered\n29,1,3,30,2,7\n"
    )
    (tidy / "covariates.csv").write_text("covariate,year,value,standard_error\nheat,2,-1.5,0.1\n")
    data = read_tidy(tidy)
    assert (
        data.tags.recovered[28, 0, 2].tolist() == [[0, 0], [0, 7]]
        and data.tags.sample_size.sum() == 100
    )
    assert data.covariates["heat"].value[1] == -1.5
    (tidy / "tag_releases.csv").write_text("year,region,age,released\n29,1,3,5\n")
    with pytest.raises(InputError, match="more tags recovered than released"):
        read_tidy(tidy)
