"""Variables that are declared to have no missing value."""

import numpy as np
import pandas as pd
import pytest

import dpchisq

BOOK = {"sex": ["F", "M"], "vote": ["no", "yes"]}
BOOKS = {
    "book.toml": 'vote = ["no", "yes"]\n[sex]\ncategories = ["F", "M"]\ncomplete = true\n',
    "book.csv": "column,category,complete\nsex,F,yes\nsex,M,\nvote,no|yes,\n",
}


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.choice(x, 300) for name, x in BOOK.items()}).assign(
        vote=lambda x: x.vote.mask(x.index < 40)
    )


def assert_counted(counts, people):
    expected = pd.crosstab(people.sex, people.vote.fillna("~"))
    np.testing.assert_array_equal(np.round(counts), expected)


def test_an_argument_or_a_question(people):
    budget = dpchisq.Budget(1e9)
    result = dpchisq.survey(
        people, BOOK, against="sex", budget=budget, missing="category", complete=["sex"]
    )
    assert_counted(result.releases["vote"].counts, people)
    book = BOOK | {"sex": dpchisq.Question(["F", "M"], complete=True)}
    assert_counted(dpchisq.tabulate(people, book, missing="category").counts, people)


@pytest.mark.parametrize("name", BOOKS)
def test_a_codebook(cli, people, tmp_path, name):
    people.to_csv("a.csv", index=False)
    (tmp_path / name).write_text(BOOKS[name])
    cli(f"survey a.csv --codebook {name} --against sex --missing category --epsilon 1e9 --save a")
    assert_counted(dpchisq.load_survey("a").releases["vote"].counts, people)


def test_the_flag(cli, people):
    people.to_csv("a.csv", index=False)
    flags = "--rows sex=F,M --columns vote=no,yes --missing category --epsilon 1e9"
    cli(f"release a.csv {flags} --complete sex --save a")
    assert_counted(dpchisq.Release.load("a").counts, people)
    assert "--complete names 'age'" in cli(f"release a.csv {flags} --complete age --json").err


@pytest.mark.parametrize("missing", ["error", "category", "drop"])
@pytest.mark.parametrize("multiple", [(), ["vote"]])
def test_a_missing_value_is_an_error_that_spends_nothing(people, missing, multiple):
    budget = dpchisq.Budget(1)
    with pytest.raises(ValueError, match="'vote' is declared complete"):
        dpchisq.survey(
            people, BOOK, against="sex", budget=budget, missing=missing, complete="vote",
            multiple=multiple,
        )  # fmt: skip
    assert not budget.spent
