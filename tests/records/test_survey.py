"""Surveys, codebooks and one record a person, in Python and on the command line."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import dpchisq
from chance import assert_rate
from dpchisq import Budget, BudgetError

BOOK = {"sex": ["F", "M"], "tea": ["yes", "no"], "=1+1": ["a", "b", "c"], "pet": ["cat", "dog"]}
QUESTIONS = list(BOOK)[1:]
TOML = "".join(f'"{name}" = {json.dumps(listed)}\n' for name, listed in BOOK.items())
SURVEY = "survey poll.csv --codebook book.toml --against sex"


@pytest.fixture
def poll(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(listed, 3000) for name, listed in BOOK.items()})
    frame.loc[(frame["sex"] == "F") & (rng.random(3000) < 0.4), "tea"] = "yes"
    frame.to_csv(tmp_path / "poll.csv", index=False)
    (tmp_path / "book.toml").write_text(TOML)
    return frame


def crosstab(frame, rows, columns):
    return pd.crosstab(frame[rows], frame[columns]).loc[BOOK[rows], BOOK[columns]].to_numpy()


@pytest.mark.parametrize(("correction", "peer"), [("holm", "holm"), ("bh", "fdr_bh")])
@pytest.mark.parametrize("from_file", [False, True])
def test_with_no_noise_to_speak_of_it_is_scipys(poll, tmp_path, correction, peer, from_file):
    data, budget = tmp_path / "poll.csv" if from_file else poll, Budget(1e6)
    result = dpchisq.survey(data, BOOK, against="sex", budget=budget, correction=correction, rng=0)
    frame, tables = result.to_frame(), [crosstab(poll, "sex", name) for name in QUESTIONS]
    peers = [stats.chi2_contingency(table, correction=False) for table in tables]
    assert list(frame["statistic"]) == pytest.approx([x.statistic for x in peers])
    assert list(frame["pvalue"][1:]) == pytest.approx([x.pvalue for x in peers[1:]], rel=0.35)
    assert list(frame["adjusted_pvalue"]) == pytest.approx(
        multipletests(frame["pvalue"], method=peer)[1]
    )
    assert frame["low"]["tea"] < stats.contingency.association(tables[0]) < frame["high"]["tea"]
    assert list(frame["reject"]) == [True, False, False]
    assert budget.spent == pytest.approx(1e6)


@pytest.mark.parametrize(
    "wrong",
    [
        {"questions": BOOK | {"pet": ["cat", "fish"]}},
        {"questions": BOOK | {"absent": ["a", "b"]}},
        {"questions": ["tea"]},
        {"correction": "sidak"},
        {"alpha": 2},
        {"alternative": "less"},
        {"colour": "red"},
        {"noise": dpchisq.Laplace(0.5)},
    ],
    ids=lambda wrong: str(*wrong),
)
def test_everything_is_checked_before_anything_is_spent(poll, wrong, no_noise_drawn):
    budget = Budget(1)
    with pytest.raises((ValueError, TypeError)):
        dpchisq.survey(poll, **{"questions": BOOK} | wrong, against="sex", budget=budget)
    assert budget.spent == 0


def test_saved_releases_are_tested_again_for_free(poll, tmp_path):
    budget = Budget(1, 1e-6)
    result = dpchisq.survey(poll, BOOK, against="sex", budget=budget, rng=0)
    with pytest.raises(BudgetError):
        dpchisq.survey(poll, BOOK, against="sex", budget=budget)
    result.save(tmp_path / "poll.json")
    again = dpchisq.load_survey(tmp_path / "poll.json", rng=0)
    assert again.to_frame().equals(result.to_frame())
    assert repr(again) == repr(result)
    assert "all questions together: differential privacy with epsilon = 1" in again.privacy
    result.save(tmp_path / "table.csv")
    rows = list(csv.reader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()))
    assert [row[0] for row in rows] == ["question", "tea", "'=1+1", "pet"]
    (axes,) = result.plot(pytest.importorskip("matplotlib.figure").Figure()).axes
    assert {label.get_text() for label in axes.get_yticklabels()} == set(QUESTIONS)


def test_a_survey_of_version_2_opens():
    saved = dpchisq.load_survey(Path(__file__).parents[1] / "data" / "survey-v2.json")
    assert list(saved.to_frame()["reject"]) == [True, False]


def test_the_command(cli, poll):
    assert cli("budget ledger.json --epsilon 4").status == 0
    first = cli(f"{SURVEY} --epsilon 3 --budget ledger.json --save out.json --csv out.csv --seed 1")
    assert [x for x in first.out.splitlines() if x.startswith("tea") and "*" in x]
    assert cli("survey out.json --seed 1").out == first.out
    assert list(pd.read_csv("out.csv")["question"]) == ["tea", "'=1+1", "pet"]
    assert json.loads(cli("budget ledger.json --json").out)["spent"] == pytest.approx(3)
    again = cli(f"{SURVEY} --epsilon 3 --budget ledger.json --save other.json")
    assert (again.status, again.out, Path("other.json").exists()) == (1, "", False)
    assert "cannot be raised" in cli("budget ledger.json --epsilon 9").err


def test_other_commands_charge_a_ledger(cli, poll):
    common = "poll.csv --codebook book.toml --budget ledger.json"
    assert "no ledger" in cli(f"gof {common} --column tea --epsilon 1").err
    cli("budget ledger.json --epsilon 3")
    assert cli(f"homogeneity {common} --groups sex --column tea --epsilon 0.5").status == 0
    assert cli(f"gof {common} --column tea --by pet --epsilon 0.25").status == 0
    assert Budget.load("ledger.json").spent == 1
    noise = cli("budget ledger.json --split 3").out
    assert [cli(f"gof {common} --column tea {noise}").status for _ in range(4)] == [0, 0, 0, 1]


def test_by_makes_a_batch(cli, poll):
    variables = "--codebook book.toml --rows sex --columns tea --by pet --method adaptive"
    run = cli(f"independence poll.csv {variables} --epsilon 1e9 --json --csv out.csv --plot qq.png")
    tables = [crosstab(poll[poll["pet"] == pet], "sex", "tea") for pet in BOOK["pet"]]
    peers = [stats.chi2_contingency(table, correction=False).statistic for table in tables]
    assert json.loads(run.out)["statistic"] == pytest.approx(peers)
    assert list(pd.read_csv("out.csv")["pet"]) == BOOK["pet"]
    assert Path("qq.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("book.toml", 'sex = ["F", "M"]\n[questions.tea]\ncategories = ["yes", "no, never"]'),
        ("long.csv", 'column,category\nsex,F\nsex,M\ntea,yes\n,"no, never"\n'),
        ("wide.csv", "\ufeffvariable;values\r\nsex;F;M\r\ntea;yes;no, never\r\n"),
        ("turned.csv", 'Our poll\n\ncategory,column\nF,sex\nM,SEX\nyes,tea\n"no, never",tea\n'),
        ("packed.csv", 'question,answers\nsex,F|M\ntea,"yes|no, never"\n'),
    ],
)
def test_codebooks(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    assert dpchisq.read_codebook(tmp_path / name) == {
        "sex": ["F", "M"],
        "tea": ["yes", "no, never"],
    }


@pytest.mark.parametrize("name", ["poll.csv", "twice.toml", "empty.csv"])
def test_what_is_no_codebook(poll, tmp_path, name):
    (tmp_path / "twice.toml").write_text('sex = ["F", "F"]')
    (tmp_path / "empty.csv").write_text("column,category\n")
    with pytest.raises(ValueError, match=name):
        dpchisq.read_codebook(tmp_path / name)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_are_a_codebook_on_request(cli, kind):
    frame = pd.DataFrame({"sex": [1, 2, 2] * 40, "tea": [1, 1, 2] * 40})
    labels = {"sex": {1: "F", 2: "M"}, "tea": {1: "yes", 2: "no", 3: "unsure"}}
    getattr(pyreadstat, f"write_{kind}")(frame, f"poll.{kind}", variable_value_labels=labels)
    command = f"survey poll.{kind} --against sex --epsilon 1e6 --json"
    assert cli(f"{command} --questions tea").status == 1
    (question,) = json.loads(cli(f"{command} --value-labels").out)["questions"]
    assert question["counts"] == [[40, 0, 0], [40, 40, 0]]


def kept_visits(people, visits):
    """Each record's answer names it, so the counts show which were kept."""
    answers = [f"{person} {visit}" for person, visit in zip(people, visits, strict=True)]
    table = dpchisq.tabulate({"id": people, "x": answers}, {"x": answers}, person="id")
    return {answer for answer, count in zip(answers, table.counts, strict=True) if count}


def test_the_record_kept_is_fair_and_ignores_other_people():
    people, visits = np.tile(np.arange(3000), 3), np.repeat(np.arange(3), 3000)
    kept = kept_visits(people, visits)
    assert sorted(int(x.split()[0]) for x in kept) == list(range(3000))
    for visit in "012":
        assert_rate([x.endswith(visit) for x in kept], 1 / 3)
    assert kept_visits(people[people % 7 == 0], visits[people % 7 == 0]) <= kept


def test_a_person_is_counted_once_across_chunks_and_spellings(cli):
    ids = [spelling.format(i) for spelling in ("{}", " {}", "{}.0") for i in range(40_000)]
    pd.DataFrame({"id": ids, "x": "a"}).to_csv("log.csv", index=False)
    run = cli("release log.csv --column x=a,b --person id --epsilon 1 --json")
    assert json.loads(run.out)["n"] == 40_000


def test_a_row_without_a_person_is_an_error():
    with pytest.raises(ValueError, match="without a person"):
        dpchisq.tabulate({"id": [1, None], "x": ["a", "b"]}, {"x": ["a", "b"]}, person="id")
