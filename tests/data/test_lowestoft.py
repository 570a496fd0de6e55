import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from spatialsim import InputError
from spatialsim.assessment.analysis.layout import Layout, laid_out
from spatialsim.assessment.analysis.model_file import read_data
from spatialsim.data.assessments.lowestoft_files import read_by_age

pytestmark = pytest.mark.unit

FILES = {
    "cn": "1 2\n2001 2003\n0 2\n1\n10 20 30\n0 0 0\n5 -1 5",
    "cw": "1 3\n2001 2003\n0 2\n2\n0.5 1.0 2.0",
    "sw": "1 4\n2001 2003\n0 3\n1\n0.4 0.9 1.9 9\n0.4 NA 1.9 9\n0.4 1.1 1.9 9",
    "mo": "1 6\n2001 2004\n0 2\n2\n0 0.5 1",
    "nm": "1 5\n2001 2004\n0 2\n5\n0.2\n0.2\n0.3\n0.4",
    "pf": "1 7\n2001 2004\n0 2\n3\n0.25",
    "pm": "1 8\n2001 2004\n0 2\n3\n0.5",
    "lf": "1 2\n2001 2003\n0 2\n2\n0 0.5 1",
    "dw": "1 2\n2001 2003\n0 2\n2\n0.5 0.8 0",
    "survey": "102\nSpring trawl\n2003 2004\n1 1 0.25 0.75\n1 3\n2 8 4 2\n0.5 1 1 1\n"
    "Eggs\n2001 2001\n1 1 0 0.5\n-1 -1\n1 70.5",
}
SAVED = {
    "plain": lambda text: text.encode(),
    "UTF-16 with tabs": lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
    "commas": lambda text: text.replace(" ", ",").replace("\n", ",,\n").encode("utf-8-sig"),
    "decimal commas": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
}


def folder(tmp_path, saved=SAVED["plain"], **changes):
    for name, text in (FILES | changes).items():
        if text:
            (tmp_path / f"{name}.dat".upper()).write_bytes(saved(f"A title\n{text}\n"))
    return read_data([tmp_path])


@pytest.mark.parametrize("saved", SAVED)
def test_every_file_and_short_form_gives_the_values_worked_by_hand(tmp_path, saved):
    data = folder(tmp_path, SAVED[saved])
    (catch,), (trawl, eggs) = data.fleets, data.surveys
    assert data.years.tolist() == [2001, 2002, 2003, 2004] and data.spawning_time == 0.25
    np.testing.assert_allclose(catch.total, [85, 0, 12.5, np.nan])
    np.testing.assert_allclose(catch.landings[0], 20 * (1 - 0.5 * 0.8) + 60)
    np.testing.assert_allclose(data.natural_mortality[:, 0, 1], [0.2, 0.2, 0.3, 0.4])
    later_deaths = np.exp(-0.25 * data.natural_mortality[:, 0, 1])
    np.testing.assert_allclose(data.spawning_weight[:, 0, 1], [0.9, 1, 1.1, 1.1] * later_deaths)
    np.testing.assert_allclose(trawl.total, [np.nan, np.nan, 7, 6])
    np.testing.assert_allclose(trawl.ages.proportions[2], np.array([0, 4, 3]) / 7)
    assert (trawl.timing, trawl.age_range, trawl.units) == (0.5, (2, 3), "numbers")
    assert eggs.total[0] == 70.5 and eggs.weight[0].tolist() == [0, 0.45, 1.9]
    assert "a CV of 0.1" in data.notes[0] and "CN.DAT as catch numbers" in data.readings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nm": None}, "has no nm.dat, with natural mortality"),
        (
            {"cn": FILES["cn"].removesuffix("\n5 -1 5")},
            "CN.DAT, line 7: the file ends before a row",
        ),
        ({"cn": FILES["cn"].replace("0 0 0", "0 0")}, "line 7: has 2 numbers, and needs 3"),
        ({"mo": FILES["mo"].replace("0.5 1", "50 100")}, "give proportions"),
        ({"cw": "1 3\n2001 2003\n1 2\n2\n1 2"}, "nothing for age 0"),
    ],
)
def test_a_bad_file_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        folder(tmp_path, **changes)


def written(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(f"A title\n{text}\n")
    return read_data([folder])


PLAIN = {name: FILES[name] for name in ("cn", "cw", "sw", "nm", "mo", "pf", "pm", "survey")}
UNCODED = {name: re.sub(r"^1 \d", "1 1", text) for name, text in PLAIN.items()}
INDEX = (
    "1\n****\nC:\\vpa\\F0.DAT\nf1.dat\nf2.dat\nf3.dat\nf4.dat\nf5.dat\nf6.dat\n****\n****\nf7.dat"
)
NAMINGS = {
    "an index": {f"f{n}.dat": text for n, text in enumerate(UNCODED.values())} | {"x.ind": INDEX},
    "a prefix": {f"bay{name}.dat": text for name, text in UNCODED.items()},
    "an ending": {f"{name}_2020.txt": text for name, text in UNCODED.items()},
    "content": {f"f{n}.any": text for n, text in enumerate(PLAIN.values())},
    "one name": {name.replace("survey", "tuning"): text for name, text in PLAIN.items()},
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_files_are_found_whatever_their_names(tmp_path, naming):
    expected = written(tmp_path / "plain", PLAIN)
    found = written(tmp_path / "other", NAMINGS[naming] | {"notes.txt": "2020 was odd"})
    pd.testing.assert_frame_equal(found.totals(), expected.totals())
    for name in ("natural_mortality", "maturity", "spawning_weight", "spawning_time"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert "notes.txt" in found.readings[0].partition("Left")[2]


def test_two_files_for_one_role_and_a_lost_one_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"could hold catch numbers, and f0\.any is there too"):
        written(tmp_path / "a", NAMINGS["content"] | {"old.dat": FILES["cn"]})
    lost = {name: text for name, text in NAMINGS["an index"].items() if name != "f7.dat"}
    with pytest.raises(InputError, match=r"x\.ind: names f7\.dat for the surveys"):
        written(tmp_path / "b", lost)


def _swapped(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBER_STYLES = {
    "plain": lambda value: f"{value:.10g}",
    "decimal commas": lambda value: _swapped(f"{value:.10g}"),
    "three decimals after a comma": lambda value: _swapped(f"{value:.3f}"),
    "thousands commas": lambda value: f"{value:,.10g}",
    "thousands points": lambda value: _swapped(f"{value:,.10g}"),
}


@pytest.mark.parametrize("seed", range(40))
def test_a_known_table_in_any_layout_is_read_rightly_or_refused(tmp_path, seed):
    random = np.random.default_rng(seed)
    style = list(NUMBER_STYLES)[seed % len(NUMBER_STYLES)]
    values = np.round(10 ** random.uniform(1, random.choice([4.5, 7]), (12, 6)), random.integers(3))
    text = io.StringIO()
    rows = [[NUMBER_STYLES[style](value) for value in row] for row in values]
    head = [["Catch"], [1, 2], [2001, 2012], [1, 6], [1]]
    csv.writer(text, delimiter=str(random.choice(list("\t;, ")))).writerows(head + rows)
    (path := tmp_path / "cn.dat").write_text(text.getvalue(), newline="")
    if style == "thousands points":
        with pytest.raises(InputError, match="points seem to mark thousands"):
            read_by_age(path, [])
    else:
        np.testing.assert_allclose(read_by_age(path, []).values, values)


def test_a_weight_of_zero_is_missing_where_other_years_have_one(tmp_path):
    data = folder(tmp_path, sw=FILES["sw"].replace("NA", "0"), pm=FILES["pf"])
    assert data.spawning_weight[1, 0, 1] == pytest.approx(1.0)
    assert "SW.DAT: 1 weights of zero are taken as missing." in data.notes


def test_a_row_of_zeros_is_unknown_unless_a_key_says_otherwise(tmp_path):
    usual = laid_out(folder(tmp_path), Layout())
    assert np.isnan(usual.fleets[0].total[1])
    assert "zero in 2002, which is taken as unknown" in " ".join(usual.notes)
    assert laid_out(folder(tmp_path), Layout(zero_catch="no-fishing")).fleets[0].total[1] == 0
