"""The guarantee holds for the file: one person moves the table by no more than the sensitivity,
and moves nothing else that is published, unless the guarantee names it.
"""

import gzip
import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

WRITERS = {
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "CSV with NA": lambda frame, path: frame.to_csv(path, index=False, na_rep="NA"),
    "bare lines": lambda frame, path: path.write_text(bare(frame, ",")),
    "gzipped TSV": lambda frame, path: path.write_bytes(gzip.compress(bare(frame, "\t").encode())),
    "Excel": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "Parquet": lambda frame, path: frame.astype("string").to_parquet(path),
    "Stata": lambda frame, path: frame.fillna("").to_stata(path, write_index=False),
    "SPSS": lambda frame, path: pyreadstat.write_sav(frame.fillna(""), str(path)),
    "SPSS portable": lambda frame, path: pyreadstat.write_por(frame.fillna(""), str(path)),
    "SAS transport": lambda frame, path: pyreadstat.write_xport(frame.fillna(""), str(path)),
}
PERSON = st.tuples(st.sampled_from(["yes", "no", None]), st.sampled_from(["f", "m", None]))
NOBODY, SOMEBODY = (None, None), ("yes", "f")


def bare(frame, delimiter):
    rows = [frame.columns, *frame.fillna("").to_numpy()]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("missing", ["category", "drop", "error"])
@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=4)
@given(
    others=st.lists(PERSON, max_size=5),
    place=st.integers(0, 6),
    old=PERSON,
    new=PERSON,
    width=st.integers(1, 2),
)
@example(others=[SOMEBODY], place=6, old=NOBODY, new=SOMEBODY, width=1)
@example(others=[SOMEBODY, NOBODY, NOBODY], place=6, old=NOBODY, new=SOMEBODY, width=2)
@example(others=[SOMEBODY], place=0, old=NOBODY, new=SOMEBODY, width=2)
def test_one_person_moves_only_their_own_cells(
    cli, tmp_path, kind, missing, others, place, old, new, width
):
    def published(person, neighbors):
        people = [("no", "m"), *others] if place else [*others, ("no", "m")]
        people[place:place] = [person] * (person is not None)
        frame = pd.DataFrame(people, columns=["VOTE", "SEX"], dtype=object).iloc[:, :width]
        WRITERS[kind](frame, tmp_path / "data.xlsx")
        (tmp_path / "data.xlsx").replace(tmp_path / "data")
        run = cli(
            f"release data --column VOTE=yes,no --missing {missing} --neighbors {neighbors} "
            "--epsilon 1e9 --noise discrete-laplace --json"
        )
        # Only a missing value may stop a run, and then nothing is published.
        assert run.status == 0 or (missing == "error" and "missing values" in run.err), run.err
        saved = json.loads(run.out or "{}")
        saved.pop("sha256", None)
        return saved

    for first, second, neighbors in (old, new, "replace"), (old, None, "add-remove"):
        a, b = published(first, neighbors), published(second, neighbors)
        if not (a and b):
            continue
        moved = np.subtract(a.pop("counts"), b.pop("counts"))
        assert abs(moved).max() <= 1
        assert abs(moved).sum() <= (2 if neighbors == "replace" else 1)
        if a["n"] != b["n"]:
            assert abs(a.pop("n") - b.pop("n")) == 1
            assert a["complete_rows_only"] or "filled-rows" in a["caveats"]
        assert a == b


@pytest.mark.parametrize(
    ("name", "variable", "ending", "n"),
    [
        ("last_blank.csv", "answer=yes,no", "", 10),
        ("blank_run.csv", "vote=yes,no", "", 10),
        ("blank_run.csv", "vote=yes,no", "F,no\n", 11),
        ("first_missing.csv", "vote=yes,no", "", 100),
    ],
)
def test_everybody_is_counted(cli, inputs, tmp_path, name, variable, ending, n):
    (tmp_path / "data").write_text((inputs / name).read_text() + ending)
    command = f"release data --column {variable} --missing category --epsilon 1 --json"
    assert json.loads(cli(command).out)["n"] == n


def test_the_guarantee_says_what_n_counts(cli, inputs, tmp_path):
    pd.DataFrame({"answer": ["yes", "no", None]}).to_excel(tmp_path / "data.xlsx", index=False)
    options = "--column answer=yes,no --missing category --epsilon 1 --save out.json --overwrite"
    assert "rows that are not blank" in cli(f"release data.xlsx {options}").out
    assert "rows that are not blank" in cli("gof out.json").out
    assert "lines, blank or not" in cli(f"release {inputs}/last_blank.csv {options}").out
    skipped = cli(
        f"release {inputs}/blank_run.csv {options} --skip-blank-rows".replace("answer", "vote")
    )
    assert "n = 6" in skipped.out
    assert "rows that are not blank" in skipped.out
