import gzip
import io

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpchisq._io import delimited
from dpchisq._io.files import Source, open_source
from dpchisq._io.request import ReadOptions, Request

DECLARED = {"city": ["Zürich", "NA", "None"], "dose": ["1", "2"]}
CLEAN = "city,dose\nZürich,1\nNA,2\nNone,2\nZürich,1\nZürich,2\n"
COUNTS = [[2, 1], [0, 1], [0, 1]]
FRAME = pd.read_csv(io.StringIO(CLEAN), keep_default_na=False)
NOTE = st.text('x,"\n ', max_size=12)
HEADER, *ROWS = CLEAN.splitlines()


def count(content, declared=DECLARED, notes=None, **options):
    data = content.encode() if isinstance(content, str) else content
    note = ([] if notes is None else notes).append
    return Source("-", io.BytesIO(data)).count(
        Request(declared, ReadOptions(**options), note), [range(len(declared))]
    )[0]


def count_file(path, declared=DECLARED, **options):
    with open_source(str(path)) as source:
        return source.count(
            Request(declared, ReadOptions(**options), print), [range(len(declared))]
        )[0].counts.tolist()


AS_SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in ";\t| "},
    "Excel's delimiter line": "sep=;\n" + CLEAN.replace(",", ";"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "a title": "Survey of city and dose, 2024\n\n" + CLEAN,
    "write.csv": "\n".join(['"","city","dose"', *(f'"{i}",{x}' for i, x in enumerate(ROWS))]),
    "write.table": "\n".join([HEADER, *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "capitals": CLEAN.upper(),
    "1.0 for 1": CLEAN.replace("1", "1.0"),
    "1,0 for 1": CLEAN.replace(",", ";").replace("1", "1,0"),
    "line ends in a field": "\n".join([f"{HEADER},note", *(f'{x},"a,\n""b"""' for x in ROWS)]),
    "inches": "\n".join([f"{HEADER},height", *(f"{x},5'10\"" for x in ROWS)]),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("block", [100, delimited.BLOCK_BYTES])
@pytest.mark.parametrize("name", AS_SAVED)
def test_text_as_people_save_it(name, block, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block)
    assert count(AS_SAVED[name]).counts.tolist() == COUNTS


@given(
    st.lists(
        st.tuples(st.sampled_from(["a", "b,c", 'd"']), st.text('x,"\n ', max_size=12)), min_size=1
    ),
    st.integers(40, 99),
)
def test_whatever_pandas_writes_is_counted(rows, block):
    frame = pd.DataFrame(rows, columns=["key", "note"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_BYTES", block)
        table = count(frame.to_csv(index=False), {"key": ["a", "b,c", 'd"']})
    assert table.counts.tolist() == [sum(frame.key == key) for key in table.labels["key"]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (CLEAN.replace("dose", "doze"), "no column is named 'dose'"),
        (CLEAN + "Bern,1\n", "'Bern'"),
        (CLEAN + "Source: a survey\n", "row 7 has 1 field"),
        (CLEAN + "NA,1,2\n", "row 7 has 3 field"),
        (CLEAN.replace("NA,2", '"NA,2'), "stray quotation mark"),
        (CLEAN.replace("NA,2", 'NA,"2'), "row 3 opens a quotation mark"),
        (CLEAN.encode("utf-16-be"), "encoding"),
        (CLEAN.encode("utf-32"), "encoding"),
        (CLEAN + "NA,\n", "missing values"),
        (CLEAN + CLEAN, "'city', which is not among"),
        ("city,dose,dose\nNA,1,2\n", "2 columns are named 'dose'"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_a_fault_is_named(content, cause):
    with pytest.raises(ValueError, match=cause):
        count(content)


@given(
    st.lists(st.sampled_from(["è", "ÅÄÖ", "€5", "São Paulo", "“x”", "no"]), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_the_usual_encodings_are_told_apart(values, encoding):
    table = count(
        "\n".join(["x", *values]).encode(encoding), {"x": None}, categories_are_public=True
    )
    assert {*table.labels["x"]} == {*values}


@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_header_alone_holds_nobody(ending):
    assert not count(HEADER + ending).counts.any()


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32", "mac-roman"])
def test_another_encoding_is_named(encoding):
    assert count(CLEAN.encode(encoding), encoding=encoding).counts.tolist() == COUNTS


@pytest.mark.parametrize("labels", [["07", "7"], ["true", "FALSE"], ["1e3", "1000"]])
def test_values_that_look_like_other_types_stay_text(labels):
    table = count("x,y\n{0},a\n{1},a\n{1},a\n".format(*labels), {"x": labels})
    assert table.counts.tolist() == [1, 2]


def test_guesses_are_announced():
    notes = []
    table = count((CLEAN + "NA,NA\n").encode("cp1252"), notes=notes, missing="drop")
    assert table.counts.tolist() == COUNTS
    assert "Windows-1252" in notes[0]
    assert "read as missing" in notes[1]
    with pytest.raises(ValueError, match="like a total"):
        count("x,k\na,3\nb,4\n,7\n", {"x": ["a", "b"]}, count_column="k", missing="category")
    russian = count("x\nя\nты\nя\n".encode("cp1251"), {"x": ["я", "ты"]}, encoding="cp1251")
    assert russian.counts.tolist() == [2, 1]


@pytest.mark.parametrize(
    "row", ['a,"12,345"', "a;12.345", "a;12 345", "a,12'345", "a,12345.0", 'a,"12,345.00"']
)
def test_thousands_separators(row):
    table = count(f"x{row[1]}k\n{row}\nb{row[1]}7\n", {"x": ["a", "b"]}, count_column="k")
    assert table.counts.tolist() == [12345, 7]


def test_an_ambiguous_count_needs_an_option():
    arguments = ("x,k\na,1.000\nb,7\n", {"x": ["a", "b"]})
    with pytest.raises(ValueError, match="--thousands"):
        count(*arguments, count_column="k")
    assert count(*arguments, count_column="k", thousands=".").counts.tolist() == [1000, 7]
    assert count(*arguments, count_column="k", thousands=",").counts.tolist() == [1, 7]


def test_public_categories_are_sorted_so_that_the_order_of_rows_stays_secret():
    table = count("x\nb10\nb2\na\nb2\n", {"x": None}, categories_are_public=True)
    assert (table.labels["x"], table.counts.tolist()) == (("a", "b2", "b10"), [1, 2, 1])
    with pytest.raises(ValueError, match="letter case"):
        count("x\nyes\nYes\nno\n", {"x": None}, categories_are_public=True)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_excel(path, startrow=2, startcol=1, engine="openpyxl"),
        FRAME.to_parquet,
        lambda path: FRAME.to_stata(path, version=118),
        FRAME.astype({"city": "category"}).to_stata,
        lambda path: pyreadstat.write_sav(FRAME, str(path)),
    ],
    ids=["Excel", "Parquet", "Stata", "old Stata with value labels", "SPSS"],
)
def test_other_formats_are_known_by_their_content(write, tmp_path):
    write(tmp_path / "data.xlsx")
    assert count_file((tmp_path / "data.xlsx").rename(tmp_path / "data")) == COUNTS


def test_parquet_with_nulls_and_unused_categories(tmp_path):
    column = pd.Categorical(["a", "b", "a"], ["unused", "b", "a"])
    pd.DataFrame({"x": column, "y": ["a", None, "b"]}).to_parquet(tmp_path / "data")
    assert count_file(tmp_path / "data", {"x": ["a", "b"]}) == [2, 1]
    assert count_file(tmp_path / "data", {"y": ["a", "b"]}, missing="category") == [1, 1, 1]


def test_spss_categories_by_label_or_by_code(tmp_path):
    path, frame = tmp_path / "data.sav", pd.DataFrame({"x": [1, 2, 2, 9]})
    labels = {"x": {1: "yes", 2: "no"}}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges={"x": [9]})
    for categories in ["yes", "no"], ["1", "2"]:
        assert count_file(path, {"x": categories}, missing="category") == [1, 2, 1]


def test_two_fitting_sheets_need_a_choice(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        FRAME.head(2).to_excel(book, sheet_name="pilot")
        FRAME.to_excel(book, sheet_name="main")
    with pytest.raises(ValueError, match="--sheet"):
        count_file(path)
    assert count_file(path, sheet="main") == COUNTS
