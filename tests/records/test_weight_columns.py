"""Survey weights, from each kind of file and frame to the true counts."""

import json
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import dpchisq
from dpchisq._base.weights import WEIGHT_AXIS, WeightRange
from dpchisq._privacy.budget import _MOST_ZERO_SUM_CELLS

BOTH = {"sex": ["F", "M"], "vote": ["no", "yes"]}
WEIGHTED = {"weights": "w", "weight_range": (0.25, 4)}
FLAGS = "--rows sex=F,M --columns vote=no,yes --weights w --weight-range 0.25,4"


@pytest.fixture
def people():
    """These weights are classes themselves, so nobody's class is left to chance."""
    rng = np.random.default_rng(0)
    columns = BOTH | {"w": [0.25, 0.75, 1, 1.125, 2.5, 4]}
    return pd.DataFrame({name: rng.choice(x, 500) for name, x in columns.items()})


def sums(table):
    assert list(table.labels)[-1] == WEIGHT_AXIS
    return np.asarray(table.counts) @ table.labels[WEIGHT_AXIS]


def assert_weighted(table, people):
    assert table.counts.sum() == len(people)
    np.testing.assert_allclose(sums(table), people.groupby([*BOTH]).w.sum().unstack())


def decimals(people):
    return pa.table(people).set_column(2, "w", pa.array(people.w).cast(pa.decimal128(9, 3)))


FRAMES = {
    "pandas": lambda x: x,
    "nullable": lambda x: x.convert_dtypes(),
    "single": lambda x: x.astype({"w": "float32"}),
    "categorical": lambda x: x.astype({"w": "category"}),
    "text": lambda x: x.astype({"w": str}),
    "lists": lambda x: x.to_dict("list"),
    "objects": lambda x: x.assign(w=[Decimal(x.w[0]), str(x.w[1]), *x.w[2:]]),
    "arrow": pa.table,
    "decimals": decimals,
    "polars": pl.from_pandas,
    "polars decimals": lambda x: pl.from_arrow(decimals(x)),
    "polars text": lambda x: pl.from_pandas(x.astype({"w": str})),
    "lazy": lambda x: pl.from_pandas(x).lazy(),
    "duckdb": lambda x: duckdb.from_arrow(decimals(x)),
}
FILES = {
    "csv": lambda x, path: x.to_csv(path, index=False),
    "commas.csv": lambda x, path: x.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "points.csv": lambda x, path: x.to_csv(path, sep=";", float_format="%.3f"),
    "quoted.csv": lambda x, path: x.to_csv(path, decimal=",", float_format="%.3f"),
    "padded.csv": lambda x, path: path.write_text(x.to_csv(float_format=" %.4E ") + ",,,\n"),
    "tsv": lambda x, path: x.to_csv(path, sep="\t", decimal=",", encoding="utf-16"),
    "csv.gz": lambda x, path: x.to_csv(path),
    "xlsx": lambda x, path: x.assign(w=[str(x.w[0]), *x.w[1:]]).to_excel(path),
    "parquet": lambda x, path: x.to_parquet(path),
    "folder": lambda x, path: x.to_parquet(path, partition_cols=["sex"]),
    "dta": lambda x, path: pyreadstat.write_dta(x, str(path)),
    "sav": lambda x, path: pyreadstat.write_sav(x, str(path)),
    "xpt": lambda x, path: pyreadstat.write_xport(x, str(path)),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_each_kind_of_frame(people, kind):
    table = dpchisq.tabulate(FRAMES[kind](people), BOTH, **WEIGHTED)
    assert table.weights == WeightRange(0.25, 4)
    assert table.labels[WEIGHT_AXIS] == tuple(table.weights.classes())
    assert_weighted(table, people)


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_of_file(people, kind, tmp_path):
    FILES[kind](people, path := tmp_path / f"people.{kind}")
    assert_weighted(dpchisq.tabulate(path, BOTH, **WEIGHTED), people)


def test_weights_that_all_differ_keep_their_sums(people, tmp_path):
    rng = np.random.default_rng(1)
    many = people.sample(200_000, replace=True, random_state=rng)
    many["w"] = rng.uniform(0.25, 4, len(many))
    many.to_csv(tmp_path / "many.csv", sep=";", decimal=",")
    table = dpchisq.tabulate(tmp_path / "many.csv", BOTH, **WEIGHTED)
    # Hoeffding's bound, at 1e-9 for the four cells, on classes that are at most 0.25 apart.
    bound = 0.25 * np.sqrt(table.counts.sum(axis=2).max() * np.log(8e9) / 2)
    np.testing.assert_allclose(sums(table), many.groupby([*BOTH]).w.sum().unstack(), atol=bound)


@pytest.mark.parametrize(
    ("delimiter", "text", "low", "expected"),
    [
        (",", "1.536", 0, 1.536),
        (";", "1,536", 0, 1.536),
        (",", '"1,536.0"', 0, 1536),
        (";", "1.536,0", 0, 1536),
        (";", "1\u202f536", 0, 1536),
        (";", "1'536.00", 0, 1536),
        (",", '"1,536"', 1000, 1536),
        (";", "1.536", 1000, 1536),
        (",", '"1,536"', 0, None),
        (";", "1.536", 0, None),
    ],
)
def test_thousands(tmp_path, delimiter, text, low, expected):
    (path := tmp_path / "a.csv").write_text(f"x{delimiter}w\na{delimiter}{text}\n", "utf-8")
    options = {"weights": "w", "weight_range": (low, 1536)}
    if expected is None:
        with pytest.raises(ValueError, match="thousands or decimals"):
            dpchisq.tabulate(path, {"x": ["a", "b"]}, **options)
    else:  # The smallest classes are 0.1875 apart.
        found = sums(dpchisq.tabulate(path, {"x": ["a", "b"]}, **options))
        assert found[0] == pytest.approx(expected, abs=0.19)


@pytest.mark.parametrize("person", [None, "user"])
@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx"])
@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (None, "without a weight"),
        ("NA", "without a weight"),
        (-1, "the weight -1"),
        ("heavy", "'heavy', which is no number"),
        ("1,2,3", "no number"),
        (np.inf, "finite"),
        (4.5, "over the weight_range"),
        (0, "start the weight_range at 0"),
        (0.01, "under the weight_range"),
    ],
)
def test_a_bad_weight_in_any_row(tmp_path, person, kind, weight, message):
    data = pd.DataFrame({"x": "a", "w": pd.Series([1.5, weight, 2], dtype=object)})
    data = data.assign(user=7) if person else data
    if kind != "frame":
        path = tmp_path / f"a.{kind}"
        (data.to_csv if kind == "csv" else data.to_excel)(path)
        data = path
    with pytest.raises(ValueError, match=f"column 'w' .*{message}"):
        dpchisq.tabulate(data, {"x": ["a", "b"]}, person=person, **WEIGHTED)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_weight_that_the_file_defines_as_missing(tmp_path, kind):
    path = str(tmp_path / f"a.{kind}")
    if kind == "sav":
        data = pd.DataFrame({"x": "a", "w": [1.0, 999]})
        pyreadstat.write_sav(data, path, missing_ranges={"w": [999]})
    else:
        data = pd.DataFrame({"x": "a", "w": [1.0, "a"]})
        pyreadstat.write_dta(data, path, missing_user_values={"w": ["a"]})
    with pytest.raises(ValueError, match="without a weight"):
        dpchisq.tabulate(path, {"x": ["a", "b"]}, trim_weights=True, **WEIGHTED)


def test_trimming(people):
    table = dpchisq.tabulate(people, BOTH, weights="w", weight_range=(0.5, 2), trim_weights=True)
    assert table.weights.trim
    assert_weighted(table, people.assign(w=people.w.clip(0.5, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "w"}, "need a weight_range"),
        ({"weight_range": (1, 2)}, "weight_range goes with weights"),
        ({"trim_weights": True}, "trim_weights goes with weights"),
        (WEIGHTED | {"weights": np.ones(500)}, "the name of a column"),
        (WEIGHTED | {"weights": "v"}, "no column named 'v'"),
        (WEIGHTED | {"weights": "heavy"}, "no number"),
        (WEIGHTED | {"weights": "sex"}, "the same column twice"),
        (WEIGHTED | {"count_column": "k"}, "weights is for records"),
        (WEIGHTED | {"successes": "k", "trials": "n"}, "weights is for records"),
        ({"count_column": "w"}, "with weights and a weight_range"),
    ],
)
def test_options_that_do_not_fit(people, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dpchisq.tabulate(people.assign(heavy=people.w > 1), BOTH, **options)


def test_the_axis_of_weights_has_no_place_for_missing_values(people):
    people.loc[:9, "vote"] = None
    table = dpchisq.tabulate(people, BOTH, missing="category", **WEIGHTED)
    assert table.counts.shape == (3, 3, len(table.weights.classes()))
    assert sums(table)[:, 2].sum() == people.w[:10].sum()
    assert_weighted(dpchisq.tabulate(people, BOTH, missing="drop", **WEIGHTED), people[10:])


def test_labels_and_groups_leave_the_weights_alone(people):
    table, exact = dpchisq.tabulate(people, BOTH, **WEIGHTED), dpchisq.DiscreteLaplace(1e9)
    release = dpchisq.privatize(table, exact, labels={"vote": ["yes", "no"], "sex": ["F", "M"]})
    np.testing.assert_array_equal(release.counts, table.counts.swapaxes(0, 1)[::-1])
    trimmed = dpchisq.tabulate(people, BOTH, trim_weights=True, **WEIGHTED)
    with pytest.raises(ValueError, match="the same weight_range"):
        dpchisq.privatize_groups({"a": table, "b": trimmed}, exact)


def test_the_command_line(cli, people):
    people.to_csv("a.csv", sep=";", decimal=",", index=False)
    cli(f"release a.csv {FLAGS} --design-effect 1.5 --epsilon 1e9 --discrete --save a.json")
    release = dpchisq.Release.load("a.json")
    assert release.design_effect == 1.5
    np.testing.assert_array_equal(release.counts, dpchisq.tabulate(people, BOTH, **WEIGHTED).counts)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights w", "need a --weight-range"),
        ("--weights w --weight-range 4", "the least weight"),
        ("--weights w --weight-range 1,2", "pass --trim-weights"),
        ("--weights w --weight-range 0,4 --cross-table", "--weights is for records"),
        ("--weights w --weight-range 0,4 --noisy", "--weights is for records"),
        ("--count-column w --thousands ,", "with --weights and a --weight-range"),
    ],
)
def test_the_command_line_refuses(cli, people, flags, message):
    people.to_csv("a.csv", index=False)
    run = cli(f"gof a.csv --column sex=F,M --epsilon 1 {flags}")
    assert run.status == 1
    assert message in run.err


def test_a_note_names_a_column_of_weights_that_is_not_used(cli, people):
    people.rename(columns={"w": "WTMEC2YR"}).to_csv("a.csv", index=False)
    command = "release a.csv --column sex=F,M --epsilon 1 --json"
    assert "not weighted; if a column such as 'WTMEC2YR'" in cli(command).err
    assert "not weighted" not in cli(f"{command} --weights WTMEC2YR --weight-range 0,4").err


@pytest.mark.parametrize("epsilon", [1, 1e4])
def test_a_survey_chooses_noise_that_its_classes_allow(epsilon):
    """Zero-sum noise is for few cells. Here the coarsest classes give few, and the finest many."""
    rng, book = np.random.default_rng(2), {"a": range(2), "b": range(3)}
    data = {name: rng.choice(x, 5000) for name, x in book.items()} | {"w": rng.uniform(1, 4, 5000)}
    result = dpchisq.survey(
        data, book, against="a", budget=dpchisq.Budget(epsilon), method="monte-carlo",
        n_resamples=39, **WEIGHTED,
    )  # fmt: skip
    release = result.releases["b"]
    assert (
        release.noise.keeps_total == (release.counts.size <= _MOST_ZERO_SUM_CELLS) == (epsilon == 1)
    )


def test_a_survey_on_the_command_line(cli, people):
    people.assign(again=people.vote).to_csv("a.csv", index=False)
    run = cli(
        "survey a.csv --against sex=F,M --question vote=no,yes --question again=no,yes --weights w "
        "--weight-range 0.25,4 --design-effect 2 --epsilon 1e9 --save a.json --json"
    )
    assert len(json.loads(run.out)["results"]) == 2
    expected = dpchisq.tabulate(people, BOTH, **WEIGHTED).counts
    for release in dpchisq.load_survey("a.json").releases.values():
        assert release.design_effect == 2
        np.testing.assert_array_equal(release.counts.round(), expected)
    assert "released already" in cli("survey a.json --design-effect 3").err
