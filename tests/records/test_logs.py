"""People with many rows, and the folders, queries and databases that hold them."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dpchisq

BOTH = {"plan": ["free", "basic", "pro"], "bought": ["no", "yes"]}
RULES = ["one", "first", "last", "highest"]
WEIGHTED = {"weights": "w", "weight_range": (1, 4)}
pytestmark = pytest.mark.filterwarnings("ignore:the rows are not weighted", "ignore:a query's rows")


@pytest.fixture
def log():
    rng, rows = np.random.default_rng(0), 3000
    columns = BOTH | {"user": range(700), "w": [1.0, 2.0, 4.0]}
    frame = pd.DataFrame({name: rng.choice(x, rows) for name, x in columns.items()})
    return frame.assign(time=range(rows), day=np.arange(rows) // 250)


def by_pandas(log, rule):
    """The sum of the weights in each cell, with missing answers last."""
    log = log.astype({name: pd.CategoricalDtype(x, ordered=True) for name, x in BOTH.items()})
    if rule == "highest":
        kept = log.groupby("user")[[*BOTH, "w"]].max()
    else:
        kept = log.drop_duplicates("user", keep=rule)
    sums = np.zeros((4, 3))
    np.add.at(sums, (kept.plan.cat.codes, kept.bought.cat.codes), kept.w)
    return sums


def counted(data, rule, **options):
    options = {"person": "user", "keep": rule, "missing": "category"} | WEIGHTED | options
    table = dpchisq.tabulate(data, BOTH, **options)
    return table.counts @ table.weights.classes()


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.parametrize("kind", ["frame", "csv", "polars", "duckdb"])
def test_each_rule_agrees_with_pandas(log, rule, kind, tmp_path):
    log.loc[::3, "bought"] = log.loc[::7, "plan"] = None
    data, shuffled = log, pa.table(log.sample(frac=1, random_state=1))
    if kind == "csv":
        log.to_csv(data := tmp_path / "log.csv")
    elif kind == "polars":
        data = pl.from_arrow(shuffled).lazy().sort("time")
    elif kind == "duckdb":
        data = duckdb.sql("select * from shuffled order by time")
    np.testing.assert_array_equal(counted(data, rule), by_pandas(log, rule))


@pytest.mark.parametrize("rule", RULES)
def test_a_person_s_cell_depends_on_their_own_rows_alone(log, rule):
    some = log.user % 3 == 0
    parts = counted(log[some], rule) + counted(log[~some], rule)
    np.testing.assert_array_equal(counted(log, rule), parts)


@pytest.mark.parametrize("query", [lambda x: pl.from_arrow(x).lazy(), duckdb.from_arrow])
@pytest.mark.parametrize("rule", ["one", "highest"])
def test_a_query_needs_no_order_but_for_first_and_last(log, query, rule):
    first, second = (counted(query(pa.table(x)), rule) for x in (log, log[::-1]))
    np.testing.assert_array_equal(first, second)


def test_the_row_kept_in_a_batch_does_not_depend_on_which_table_comes_first(cli, log):
    saved = []
    for k, rows in enumerate([log, log.sort_values("day", ascending=False, kind="stable")]):
        rows.to_csv("log.csv", index=False)
        flags = "--by day --column bought=no,yes --person user --epsilon 1e9 --discrete"
        cli(f"release log.csv {flags} --save {k}.json")
        saved.append(dpchisq.Release.load(f"{k}.json").counts)
    np.testing.assert_array_equal(*saved)
    assert saved[0].sum(axis=1).tolist() == log.groupby("day").user.nunique().tolist()


def test_highest_in_a_survey_asks_whether_each_answer_was_ever_given(log):
    log["seen"] = np.random.default_rng(1).choice(["ad", "mail", "ad;mail", ""], len(log))
    seen = dpchisq.Question(["ad", "mail"], multiple=True, blank_is_none=True)
    result = dpchisq.survey(
        log, BOTH | {"seen": seen}, against="plan", budget=dpchisq.Budget(1e9), person="user",
        keep="highest",
    )  # fmt: skip
    ever = log.assign(bought=log.bought == "yes", ad=log.seen.str.contains("ad"))
    ever = ever.groupby("user")[["bought", "ad"]].any().sum()
    assert result.releases["bought"].counts.sum(axis=0).round()[1] == ever.bought
    assert result.releases["seen: ad"].counts.sum(axis=0).round()[0] == ever.ad
    assert "the highest of their answers" in result.privacy


def test_highest_needs_an_order_where_a_person_s_rows_differ(log, tmp_path):
    log.assign(arm=log.user % 3).drop(columns="w")[::-1].to_csv(path := tmp_path / "a.csv")
    options = {"person": "user", "keep": "highest", "categories_are_public": True}
    with pytest.raises(ValueError, match=r"rows differ in 'plan'.*none was given"):
        dpchisq.tabulate(path, ["plan"], **options)
    two = log.assign(state=log.bought.map({"yes": "buyer", "no": "visitor"}).astype("category"))
    with pytest.raises(ValueError, match="rows differ in 'state'"):
        dpchisq.tabulate(two, ["state"], **options)
    ever = pd.read_csv(path).groupby("user")[["arm", "bought"]].max()
    days = dpchisq.tabulate(path, ["day"], **options).counts
    np.testing.assert_array_equal(days, np.bincount(log.groupby("user").day.max()))
    table = dpchisq.tabulate(path, ["arm", "bought"], **options)
    np.testing.assert_array_equal(table.counts, pd.crosstab(ever.arm, ever.bought))


def test_a_note_says_when_no_is_the_highest(log):
    with pytest.warns(UserWarning, match="ever had 'yes', declare that last"):
        table = dpchisq.tabulate(log, {"bought": ["yes", "no"]}, person="user", keep="highest")
    assert table.counts[1] == log[log.bought == "no"].user.nunique()


@pytest.mark.parametrize(("rule", "expected"), [("first", 1), ("last", 0), ("highest", 1)])
def test_redcap_takes_each_value_from_a_row_that_holds_it(rule, expected):
    data = {
        "user": [1, 1, 1, 1],
        "redcap_event_name": list("abcd"),
        "plan": ["basic", None, None, None],
        "bought": [None, "yes", "no", None],
        "w": [None, None, None, 2.0],
    }
    sums = counted(data, rule)
    assert sums[1, expected] == sums.sum() == 2


@pytest.mark.parametrize("rule", RULES)
def test_the_rule_is_printed_from_a_saved_release(cli, log, rule):
    log.to_csv("log.csv")
    cli(f"release log.csv --column bought=no,yes --person user --keep {rule} --epsilon 1 --save a")
    words = "by an arbitrary one" if rule == "one" else f"by the {rule}"
    assert words in " ".join(cli("gof a").out.split())


def test_keep_needs_a_person_and_a_rule(log):
    with pytest.raises(ValueError, match="whose each is with person"):
        dpchisq.tabulate(log, BOTH, keep="last")
    with pytest.raises(ValueError, match="highest"):
        dpchisq.tabulate(log, BOTH, person="user", keep="max")


@pytest.fixture
def folder(log, tmp_path):
    log.loc[::5, "plan"] = None
    log.to_parquet(path := tmp_path / "log", partition_cols=["day", "plan"])
    for litter in "_SUCCESS", "._SUCCESS.crc", "day=0/plan=pro/.part-0.parquet.crc":
        (path / litter).write_bytes(b"crc")
    return path


def test_a_partitioned_folder(log, folder, cli):
    np.testing.assert_array_equal(counted(folder, "highest"), by_pandas(log, "highest"))
    flags = "--by day --column bought=no,yes --are-counts --epsilon 1e9 --discrete --save a"
    assert cli(f"release log/ {flags}").status == 0
    counts = dpchisq.Release.load("a").counts
    np.testing.assert_array_equal(counts, pd.crosstab(log.day, log.bought))
    assert (
        "'user' looks like an identifier" in cli("gof log --column bought=no,yes --epsilon 1").err
    )


@pytest.mark.parametrize("writer", ["pandas", "polars", "duckdb"])
def test_a_folder_is_read_in_the_order_of_its_numbers(log, tmp_path, writer):
    if writer == "pandas":
        log.to_parquet(tmp_path / "log", partition_cols=["day"])
    elif writer == "polars":
        pl.from_pandas(log).write_parquet(tmp_path / "log", partition_by="day")
    else:
        duckdb.from_arrow(pa.table(log)).to_parquet(str(tmp_path / "log"), partition_by=["day"])
    with pytest.warns(UserWarning, match="order of their paths"):
        np.testing.assert_array_equal(counted(tmp_path / "log", "last"), by_pandas(log, "last"))


def test_folders_that_are_refused(folder, tmp_path):
    (tmp_path / "empty").mkdir()
    with pytest.raises(ValueError, match="no Parquet files"):
        counted(tmp_path / "empty", "one")
    (folder / "notes.txt").write_text("These are last month's visits.")
    with pytest.raises(ValueError, match=r"notes\.txt"):
        counted(folder, "one")
    (folder / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="Delta Lake table"):
        counted(folder, "one")


@pytest.mark.parametrize(("library", "kind"), [(sqlite3, "an SQLite"), (duckdb, "a DuckDB")])
def test_a_database_is_named(cli, library, kind):
    with closing(library.connect("shop.db")) as database:
        database.execute("create table visits (bought text)")
    run = cli("gof shop.db --column bought=no,yes --epsilon 1")
    assert f"shop.db is {kind} database, and not one table. Export" in run.err


def test_text_that_starts_like_a_database(tmp_path):
    (path := tmp_path / "a.csv").write_text("species,DUCK\na,1\n")
    assert dpchisq.tabulate(path, {"species": ["a", "b"]}).counts.tolist() == [1, 0]
