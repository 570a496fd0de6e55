import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialsim import InputError
from spatialsim.data.tables.table import read_table
from spatialsim.scenario.files.text import read_text

pytestmark = pytest.mark.unit

NUMBERS = st.one_of(st.none(), st.floats(-1e9, 1e9).map(lambda x: round(x, 4)))
ROWS = st.lists(
    st.tuples(st.sampled_from(["Côte", "a, b", "x;y", "North"]), NUMBERS), min_size=1, max_size=6
)
SAVED = {
    "encoding": st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "xlsx"]
    ),
    "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    "newline": st.sampled_from(["\n", "\r\n", "\r"]),
    "title": st.sampled_from([[], [["Survey, 2020"], []]]),
    "case": st.sampled_from([str.lower, str.upper, str.title]),
    "missing": st.sampled_from(["", "NA", "n/a", "NaN"]),
    "gap": st.sampled_from([[], [[]], [["", "", ""]]]),
}


@settings(max_examples=200)
@given(ROWS, st.fixed_dictionaries(SAVED))
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, rows, saved):
    (delimiter, mark), is_book = saved["marks"], saved["encoding"] == "xlsx"

    def shown(value):
        return (
            saved["missing"]
            if value is None
            else value
            if is_book
            else str(value).replace(".", mark)
        )

    body = [
        line for name, value in rows for line in ([name, shown(value), shown(0.5)], *saved["gap"])
    ]
    lines = [*saved["title"], [saved["case"](name) for name in ("zone", "depth m", "share")], *body]
    path, text, book = (
        tmp_path / ("t.xlsx" if is_book else "t.csv"),
        io.StringIO(),
        openpyxl.Workbook(),
    )
    if is_book:
        list(map(book.active.append, lines))
        book.save(path)
    else:
        csv.writer(text, delimiter=delimiter, lineterminator=saved["newline"]).writerows(lines)
        path.write_bytes(text.getvalue().encode(saved["encoding"]))
    table = read_table(path, ["zone"], ["depth_m"])
    assert table.text("zone") == [name for name, _ in rows]
    np.testing.assert_array_equal(
        table.numbers("depth_m", missing=True), np.array([v for _, v in rows], float)
    )


@settings(max_examples=300)
@given(
    st.one_of(
        st.binary(max_size=60),
        st.text('ab,;"\n\t 1.-e', max_size=40).map(lambda t: f"a,b\n{t}".encode()),
    ),
    st.sampled_from(["csv", "xlsx"]),
)
def test_any_bytes_give_numbers_or_a_message_with_the_files_name(tmp_path, content, suffix):
    (path := tmp_path / f"noise.{suffix}").write_bytes(content)
    try:
        assert np.isfinite(read_table(path, ["a"]).numbers("a")).all()
    except InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n,3\n", "row 4, column a: has no value"),
        ("a,b\n1,2\nten,3\n", 'row 3, column a: "ten" is not a number'),
        ('a,b\n"1,234",2\n', 'row 2, column a: "1,234" is ambiguous'),
        ("a,b\n1,5,2\n", "row 2: has 3 cells, and the header has 2"),
        ("a,A\n1,2\n", 'two columns are "a"'),
        ("x,y\n1,2\n", "has no column a"),
        ("a,b\n", "no rows"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_row_and_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read_table(tmp_path / "t.csv", ["a"]).numbers("a")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Море", "cp1251"), ("北部海", "gbk"), ("북부해", "cp949")]
)
def test_another_code_page_is_read_on_its_own_machine_and_keeps_its_numbers_elsewhere(
    tmp_path, monkeypatch, name, encoding
):
    (tmp_path / "t.csv").write_bytes(f"zone,a\n{name},1\n".encode(encoding))
    monkeypatch.setattr("locale.getencoding", lambda: "UTF-8")
    assert read_table(tmp_path / "t.csv", ["zone"]).numbers("a").tolist() == [1]
    monkeypatch.setattr("locale.getencoding", lambda: encoding.replace("gbk", "cp936"))
    assert read_table(tmp_path / "t.csv", ["zone"]).text("zone") == [name]


def test_one_name_typed_several_ways_is_one_name(tmp_path):
    (tmp_path / "t.csv").write_text("zone,a\nCÔTE,1\nCôte,1\nCo\u0302te,1\nCôte.,1\n", "utf-8")
    assert read_table(tmp_path / "t.csv", ["zone"]).text("zone") == ["Côte"] * 4


def test_a_file_past_the_limit_is_refused_with_both_sizes(tmp_path):
    (tmp_path / "big.csv").write_bytes(b"1" * 3_000_000)
    with pytest.raises(InputError, match="3 MB and the limit is 1 MB"):
        read_text(tmp_path / "big.csv", 1_000_000)
