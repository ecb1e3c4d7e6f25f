"""Inputs that would publish what the guarantee hides. tests/cases.py has more."""

import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpchisq
from chance import assert_rate
from dpchisq import (
    Budget,
    BudgetError,
    Gaussian,
    Laplace,
    Release,
    combine,
    privatize,
    tabulate,
)
from dpchisq._io import identities

NOISE = Laplace(1)
rng = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {"dx": ["flu"] * 170 + ["cold"] * 129 + ["HIV"], "sex": rng.choice(["F", "M"], 300)}
)
SEXES = {"sex": ["F", "M"]}


class Nothing(dpchisq.Noise):
    pass


class Pretender(Laplace):
    keeps_total = True


@pytest.mark.parametrize(
    "noise", [dpchisq.Noise(), dpchisq.Noise.from_scale(2), Nothing(), Pretender(1)], ids=type
)
def test_only_our_own_laws_serve(noise, no_noise_drawn):
    test, half = dpchisq.goodness_of_fit, [0.5, 0.5]
    for call in (
        lambda: privatize([40, 60], noise),
        lambda: dpchisq.privatize_groups([[40, 60], [50, 70]], [NOISE, noise]),
        lambda: dpchisq.privatize_statistic(test, [40, 60], noise),
        lambda: dpchisq.survey(
            PEOPLE, {"dx": PEOPLE.dx.unique()}, against=SEXES, budget=Budget(1), noise=noise
        ),
        lambda: Release([40, 60], n=100, noise=noise),
        lambda: dpchisq.power(test, 100, half, noise),
        lambda: dpchisq.sample_size(test, [0.6, 0.4], noise),
        lambda: dpchisq.power_grid([test], [100], [half], [noise]),
        lambda: dpchisq.sample_counts(100, half, noise),
    ):
        with pytest.raises(TypeError, match="kinds of noise"):
            call()


COUNTED = {
    "crosstab": lambda x: pd.crosstab(x.dx, x.sex),
    "its transpose": lambda x: pd.crosstab(x.sex, x.dx),
    "value_counts": lambda x: x.dx.value_counts(),
    "of codes": lambda x: pd.Series(pd.factorize(x.dx)[0]).value_counts(),
    "groupby": lambda x: x.groupby("dx").size(),
    "Counter": lambda x: Counter(x.dx),
    "to_dict": lambda x: x.dx.value_counts().to_dict(),
    "astype": lambda x: tabulate(x.astype("category"), ["dx", "sex"]),
    "with an unused level": lambda x: tabulate(
        {"dx": pd.Categorical(x.dx, ["gout", *x.dx.unique()])}, ["dx"]
    ),
}


@pytest.mark.parametrize("count", COUNTED.values(), ids=COUNTED)
def test_a_rare_category_from_the_data(count):
    for rare in 1, 9:
        table = count(PEOPLE.iloc[[*range(299), *[299] * rare]])
        with pytest.raises(ValueError, match="categories_are_public=True"):
            privatize(table, NOISE)
        with pytest.raises(ValueError, match="under 10 people"):
            dpchisq.privatize_statistic(dpchisq.goodness_of_fit, table, NOISE, are_counts=True)
    common = privatize(count(PEOPLE.iloc[[*range(299), *[299] * 10]]), NOISE)
    for release in common, privatize(table, NOISE, categories_are_public=True):
        assert "came with the data, and are public" in dpchisq.goodness_of_fit(release).privacy


def test_a_rare_category_among_groups_surveys_and_dropped_rows(no_noise_drawn):
    frame = PEOPLE.astype("category")
    hidden = frame.assign(sex=frame.sex.where(frame.dx != "HIV"))
    for call in (
        lambda: dpchisq.privatize_groups(pd.crosstab(frame.dx, frame.sex), NOISE),
        lambda: dpchisq.privatize_groups(pd.crosstab(frame.dx, frame.sex).to_dict("index"), NOISE),
        lambda: dpchisq.privatize_groups({"a": {"x": 50, "y": 1}, "b": {"y": 2, "x": 9}}, NOISE),
        lambda: dpchisq.survey(frame, ["dx"], against=["sex"], budget=Budget(1)),
        lambda: privatize(tabulate(hidden, ["dx", "sex"], missing="drop"), NOISE),
    ):
        with pytest.raises(ValueError, match="under 10 people"):
            call()


def test_declared_categories_may_be_rare():
    listed = ["flu", "cold", "HIV"]
    for release in (
        privatize(tabulate(PEOPLE, {"dx": listed}), NOISE),
        privatize(
            tabulate(pl.DataFrame({"dx": pl.Series([*PEOPLE.dx], dtype=pl.Enum(listed))}), "dx"),
            NOISE,
        ),
        privatize([170, 129, 1], NOISE, labels=listed),
    ):
        assert "categories" not in dpchisq.goodness_of_fit(release).privacy


def weighted(rows, seed):
    own = np.random.default_rng(seed)
    answers = {f"q{k}": own.integers(1, 5, rows) for k in range(12)}
    return pd.DataFrame(
        {
            "sex": own.choice(["F", "M"], rows),
            "k": own.integers(500, 9000, rows),
            "serial": np.arange(rows) // 3,
            "line": np.arange(rows) % 3,
            "age": own.integers(18, 90, rows),
            "income": own.lognormal(10, 1, rows).round(-2),
        }
        | answers
    )


@pytest.mark.parametrize("others", [[], ["age"], ["serial", "line"], ["income"], None], ids=str)
@pytest.mark.parametrize("rows", [30, 200, 3000])
def test_people_with_weights_are_not_cells(rows, others):
    refused = []
    for seed in range(10):
        frame = weighted(rows, seed)
        try:
            tabulate(
                frame if others is None else frame[["sex", "k", *others]], SEXES, count_column="k"
            )
        except ValueError as error:
            refused.append("people and not cells" in str(error))
    assert refused == [True] * 10


@pytest.mark.parametrize("kept", [1, 0.7])
@pytest.mark.parametrize("shape", [(2, 3), (40, 2), (6, 4, 5), (300, 18)], ids=str)
def test_cells_are_summed_over_their_other_variables(shape, kept):
    own = np.random.default_rng(1)
    places = pd.MultiIndex.from_product(
        [*map(range, shape), ["F", "M"]], names=[*"abc"[: len(shape)], "sex"]
    )
    frame = places.to_frame(index=False).assign(k=own.integers(20, 900, len(places)))
    frame = frame[own.random(len(frame)) < (kept if len(frame) > 20 else 1)]
    frame = frame.assign(code=frame.a * 7, share=frame.k / frame.k.sum(), row=range(len(frame)))
    table = tabulate(frame, SEXES, count_column="k")
    assert table.counts.tolist() == frame.groupby("sex").k.sum().tolist()


@pytest.mark.parametrize(
    "name",
    ["user_id", "userId", "ID", "Patient ID", "participant", "E-mail", "SEQN", "app_user_id"],
)
def test_an_identifier_that_repeats(name):
    frame = PEOPLE.assign(**{name: [f"p{k}" for k in range(300)]})
    assert tabulate(frame, SEXES).counts.sum() == 300
    frame.loc[299, name] = " p0"
    with pytest.raises(ValueError, match=f"{name!r} looks like an identifier"):
        tabulate(frame, SEXES)


@pytest.mark.parametrize(
    "column",
    [
        {"school_id": [1, 2, 3] * 100},
        {"student": ["y", "n"] * 150},
        {"id": [None] * 300},
        {"PID": np.arange(300) % 7},
        {"Event Name": ["x"] * 300},
    ],
)
def test_other_columns_may_repeat(column):
    assert tabulate(PEOPLE.assign(**column), SEXES).counts.sum() == 300


@given(
    st.lists(st.text("ab1", min_size=1, max_size=20), min_size=1, max_size=40), st.integers(1, 9)
)
def test_repeats_are_found_exactly_however_they_are_held(names, held):
    with pytest.MonkeyPatch.context() as patch, identities.Repeats("id") as repeats:
        patch.setattr(identities, "_HELD", held)
        for start in range(0, len(names), 3):
            repeats.add(identities.keys_of(names[start : start + 3]))
        if len(set(names)) == len(names):
            repeats.check()
        else:
            with pytest.raises(ValueError, match="repeats"):
                repeats.check()


@pytest.mark.parametrize("stranger", ["guest", 9.5, 2**70, " x@Y.org"])
@pytest.mark.parametrize("start", [1, 10**15])
def test_one_identifier_does_not_change_which_records_others_keep(start, stranger):
    def counts(ids, container):
        data = container({"id": ids, "answer": ["a", "b", "c"] * 200 + ["a"] * (len(ids) - 600)})
        return tabulate(data, {"answer": ["a", "b", "c"]}, person="id").counts

    ids = np.repeat(np.arange(start, start + 200), 3).tolist()
    usual = counts(ids, pl.DataFrame)
    for container in dict, pd.DataFrame:
        np.testing.assert_array_equal(counts([*ids, stranger], container), np.add(usual, [1, 0, 0]))
        np.testing.assert_array_equal(counts(list(map(str, ids)), container), usual)


def test_an_index_is_screened_too():
    log = PEOPLE.assign(user_id=np.arange(300) // 2).set_index("user_id")
    with pytest.raises(ValueError, match="'user_id' looks like an identifier"):
        tabulate(log, SEXES)
    assert tabulate(log, SEXES, person="user_id").counts.sum() == 150


def test_labels_declare_a_table_by_its_own():
    exact = dpchisq.DiscreteLaplace(1e9)
    release = privatize(PEOPLE.dx.value_counts(), exact, labels=["HIV", "gout", "cold", "flu"])
    assert release.counts.tolist() == [1, 0, 129, 170]
    table = pd.crosstab(PEOPLE.dx, PEOPLE.sex)
    release = privatize(table, exact, labels={"sex": ["M", "F"], "dx": ["flu", "cold", "HIV"]})
    assert (
        release.counts.tolist() == table.T.loc[["M", "F"], ["flu", "cold", "HIV"]].values.tolist()
    )
    with pytest.raises(ValueError, match="matched by label"):
        privatize(PEOPLE.dx.value_counts(), exact, labels=["a", "b", "c"])


def test_sums_of_weights(no_noise_drawn):
    frame = weighted(200, 0).rename(columns={"k": "finalwt"})
    sums = frame.groupby("sex")[["finalwt"]].sum()
    for call in (
        lambda: privatize(sums, NOISE),
        lambda: privatize(frame.pivot_table(["finalwt"], "sex", "q0", "sum"), NOISE),
        lambda: tabulate(sums, SEXES, count_column="finalwt"),
    ):
        with pytest.raises(ValueError, match="weight"):
            call()


ROW = st.tuples(st.sampled_from(["F", "M", None]), st.sampled_from(["y", "n", None]))


@given(st.lists(st.lists(ROW, min_size=1, max_size=4), min_size=2, max_size=5))
def test_in_redcap_a_person_is_in_one_cell_whatever_the_others_hold(people):
    def counts(chosen):
        rows = [(k, "visit", *row) for k in chosen for row in people[k]]
        frame = pd.DataFrame(rows, columns=["record_id", "redcap_event_name", "sex", "ill"])
        return tabulate(
            frame, SEXES | {"ill": ["y", "n"]}, person="record_id", missing="category"
        ).counts

    each = [counts([k]) for k in range(len(people))]
    np.testing.assert_array_equal(counts(range(len(people))), sum(each))
    for table, rows in zip(each, people, strict=True):
        sexes, ills = zip(*rows, strict=True)
        assert (table.sum(), table[:2].sum(), table[:, :2].sum()) == (1, any(sexes), any(ills))


@pytest.mark.parametrize(
    ("first", "again"),
    [
        *(
            (["week 1"], [x])
            for x in ("week1", "Week_1", "week-01", "week\u200b 1.", "\uff57eek 1")
        ),
        (["Zürich"], [unicodedata.normalize("NFD", "Zürich")]),
        (["week 1", "north"], ["week 1 / north"]),
        (["week 1", "north"], ["week 1: north"]),
        (["week 1"], ["week 1/north"]),
        (["2024/01"], ["2024-01"]),
    ],
)
def test_another_spelling_is_no_new_part(first, again, tmp_path):
    def part(names):
        budget = Budget(1, path=tmp_path / "ledger.json")
        for name in names:
            budget = budget.part(name)
        return budget

    privatize([40, 60], NOISE, budget=part(first))
    with pytest.raises(BudgetError):
        privatize([40, 60], NOISE, budget=part(again))


def test_other_names_are_other_parts():
    budget = Budget(1)
    for name in "week 1", "week 11", "week 1 1", "<18", ">18", "A+", "A-", "東京", "大阪":
        privatize([40, 60], NOISE, budget=budget.part(name))
    assert budget.spent == 1


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_each_part_is_judged_by_itself(order, tmp_path):
    budget = Budget(1, 1e-6, path=tmp_path / "ledger.json")
    for name in order:
        noise = Gaussian(1, 1e-6) if name == "a" else budget.part(name).split(20)
        for _ in range(1 if name == "a" else 20):
            privatize([40, 60], noise, budget=budget.part(name))
    assert Budget.load(budget.path).spent == pytest.approx(1)
    assert "exceeded" not in str(budget)
    for name in order:
        with pytest.raises(BudgetError):
            privatize([40, 60], Gaussian(0.01, 1e-6), budget=budget.part(name))


def test_a_survey_spends_its_amount(tmp_path):
    budget = Budget(2, path=tmp_path / "ledger.json")
    dpchisq.survey(PEOPLE, {"dx": PEOPLE.dx.unique()}, against=SEXES, budget=budget, epsilon=0.5)
    assert budget.spent == 0.5


def test_a_guarantee_carries_every_inner_caveat(tmp_path):
    parts = [privatize(x, dpchisq.ZeroSumLaplace(1), labels=SEXES) for x in ([40, 61], [52, 77])]
    nested = combine(
        [combine(parts, people="different"), privatize([92, 138], NOISE, labels=SEXES)]
    )
    nested.save(tmp_path / "nested.json")
    for release in nested, Release.load(tmp_path / "nested.json"), nested.reorder(0, ["M", "F"]):
        assert "which is public" in dpchisq.goodness_of_fit(release).privacy
    dropped = privatize(tabulate(PEOPLE, SEXES, missing="drop"), NOISE)
    unsized = privatize([52, 77], Laplace(1, neighbors="add-remove"), labels=SEXES)
    said = dpchisq.goodness_of_fit(combine([dropped, unsized], people="different")).privacy
    assert "the number of complete rows is public" in said


def arms(sizes, rate, own, tables=1):
    def release(n):
        counts = dpchisq.sample_counts(n, [rate, 1 - rate], NOISE, size=tables, rng=own)
        return Release(counts.squeeze(), n=n, noise=NOISE, batched=tables > 1, are_counts=True)

    return dict(zip("AB", map(release, sizes), strict=True))


def test_weeks_as_strata_hold_their_level():
    own = np.random.default_rng(2)
    weeks = [arms((900, 100), 0.1, own, 8000), arms((100, 900), 0.3, own, 8000)]
    assert_rate(dpchisq.mantel_haenszel(weeks, n_resamples=199, rng=0).reject, 0.04, high=0.05)


def test_tables_whose_shares_differ_are_not_added():
    weeks = [
        Release(x, n=1000, noise=NOISE) for x in ([[90, 810], [10, 90]], [[30, 70], [270, 630]])
    ]
    with pytest.raises(ValueError, match="mantel_haenszel"):
        combine(weeks, people="different")
    assert not dpchisq.mantel_haenszel(weeks, given="group", rng=0).reject
    pooled = combine(weeks, people="different", ignore_strata=True)
    assert dpchisq.independence(pooled, rng=0).reject


def test_randomised_weeks_are_added():
    own, refused = np.random.default_rng(3), []
    for sizes in own.binomial(2000, 0.5, (300, 3)).tolist():
        weeks = [arms((n, 2000 - n), p, own) for n, p in zip(sizes, (0.1, 0.12, 0.15), strict=True)]
        try:
            refused.append(not combine(weeks, people="different"))
        except ValueError:
            refused.append(True)
    assert_rate(np.array(refused), 0, high=0.002)


def test_groups_that_were_screened_together_are_not_doubted_again(tmp_path):
    groups = {"A": [10**8, 10**8], "B": [10**8, 10**8], "C": [2 * 10**8 + 1, 2 * 10**8 - 1]}
    dpchisq.save_groups(
        dpchisq.privatize_groups(groups, dpchisq.Gaussian.from_rho(0.01)), tmp_path / "arms.json"
    )
    assert not dpchisq.homogeneity(dpchisq.load_groups(tmp_path / "arms.json")).reject
    with pytest.raises(ValueError, match="sum of the others"):
        dpchisq.homogeneity(
            {g: privatize(x, dpchisq.Gaussian.from_rho(0.01)) for g, x in groups.items()}
        )
