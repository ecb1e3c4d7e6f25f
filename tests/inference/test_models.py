"""The named tests and log-linear models, against statsmodels where the noise is next to none."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.contingency_tables import SquareTable, StratifiedTable, Table

import audit
import dpchisq
import models
import numpy_models
from chance import assert_level, assert_rate, simulated
from dpchisq import Release, equal_odds, hardy_weinberg, loglinear, mantel_haenszel, symmetry, trend
from dpchisq._cli import main
from dpchisq._hypotheses.fit import design_of

AXES = {
    "age": ["25-34", "35-44", "45-54", "55-64", "65-74", "75+"],
    "alcohol": ["0-39", "40-79", "80-119", "120+"],
    "status": ["control", "case"],
}
ESOPH = dpchisq.tabulate(pd.read_csv("examples/esoph.csv"), AXES, count_column="count").counts
HEAVY = np.stack([ESOPH[:, :2].sum(axis=1), ESOPH[:, 2:].sum(axis=1)], axis=1)
ROWS = (
    pd.Series(ESOPH.ravel(), pd.MultiIndex.from_product(AXES.values(), names=AXES))
    .rename("y")
    .reset_index()
)
ROWS["dose"] = ROWS.alcohol.map(AXES["alcohol"].index)
FAINT, NOISE = dpchisq.Gaussian.from_scale(1e-6), dpchisq.Laplace(1)


def faint(counts, labels=None):
    return Release(counts, n=np.sum(counts), noise=FAINT, labels=labels, are_counts=True)


def near(value):
    return pytest.approx(value, rel=5e-3, abs=2e-3)


def poisson(formula, rows=ROWS, **options):
    with warnings.catch_warnings(action="ignore"):
        return smf.glm(f"y ~ {formula}", rows, family=sm.families.Poisson(), **options).fit()


def test_the_named_tests_without_noise():
    strata = StratifiedTable(list(HEAVY * 1.0))
    result = mantel_haenszel(faint(HEAVY), given=0, rng=0)
    assert result.statistic == near(strata.test_null_odds().statistic)
    assert result.estimates["common_odds_ratio"].estimate == near(strata.oddsratio_pooled)
    np.testing.assert_allclose(
        dpchisq.odds_ratio(faint(HEAVY), given=0).confidence_interval(),
        strata.oddsratio_pooled_confint(),
        rtol=0.05,
    )
    assert equal_odds(faint(HEAVY), given=0).statistic == pytest.approx(
        strata.test_equal_odds(adjust=True).statistic, rel=0.02
    )
    table, scores = ESOPH.sum(axis=0), np.array([20, 60, 100, 150])
    theirs = Table(table).test_ordinal_association(scores, np.arange(2)).zscore * (975 / 974) ** 0.5
    assert trend(faint(table), scores={0: scores}, alternative="greater").statistic == near(theirs)
    pairs = [[50, 9, 0], [21, 40, 7], [0, 2, 30]]
    assert symmetry(faint(pairs)).statistic == near(144 / 30 + 25 / 9)
    pairs = np.array(pairs) + 1
    assert symmetry(faint(pairs)).statistic == near(SquareTable(pairs).symmetry().statistic)
    result = hardy_weinberg(faint([500, 400, 100]), alternative="greater")
    assert (result.statistic, result.estimates["inbreeding"].estimate) == near(
        (1000**0.5 / 21, 1 / 21)
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("age + alcohol + status", None),
        ("age*alcohol + age*status", None),
        (".^2", "(age + alcohol + status)**2"),
        ("age*alcohol*status - age:alcohol:status - age:status", "age*alcohol + alcohol*status"),
        ("status ~ age + score(`alcohol`)", "age*alcohol + age*status + dose:status"),
    ],
)
def test_a_model_without_noise(ours, theirs):
    result, fitted = (
        loglinear(faint(ESOPH, AXES), ours, method="monte-carlo", n_resamples=19),
        poisson(theirs or ours),
    )
    assert result.statistic == near(fitted.pearson_chi2)
    assert result._fit.model.df == fitted.df_resid
    np.testing.assert_allclose(result.expected.ravel(), fitted.mu, atol=0.02)


def test_a_larger_model_and_the_coefficients():
    cells = ROWS.pivot(index=["age", "alcohol", "dose"], columns="status", values="y").reset_index()
    small = smf.glm("case + control ~ age", cells, family=sm.families.Binomial()).fit()
    score = small.score_test(exog_extra=cells[["dose"]].to_numpy(float))[0]
    result = loglinear(
        faint(ESOPH, AXES), "status ~ age", against="status ~ age + score(alcohol)", rng=0
    )
    assert result.statistic == near(score[0])
    assert trend(faint(ESOPH, AXES), given="age").statistic == near(score[0])
    np.testing.assert_allclose(result.coefficients.estimate, small.params, atol=0.01)
    assert result.coefficients.effects()[1].name == "age35-44"


def test_offsets_structural_zeros_and_a_matrix():
    counts = np.array([[0, 31, 12], [25, 0, 40], [9, 52, 0]])
    logs = np.log([[1, 2, 1], [1, 1, 3], [1, 1, 1]]) + np.where(np.eye(3), -np.inf, 0)
    i, j = np.nonzero(counts)
    fitted = poisson(
        "C(i) + C(j)", pd.DataFrame({"y": counts[i, j], "i": i, "j": j}), offset=logs[i, j]
    )
    matrix = np.hstack([np.eye(3).repeat(3, axis=0), np.tile(np.eye(3), (3, 1))[:, 1:]])
    for model in "row + column", matrix:
        result = loglinear(faint(counts), model, offset=logs, rng=0)
        assert (result.statistic, result._fit.model.df) == near((fitted.pearson_chi2, 1))
        assert not result.residuals.diagonal().any()
    noisy = simulated(
        300, fitted.mu @ np.eye(9)[3 * i + j].reshape(6, 9) / counts.sum(), NOISE, 4000, 0
    )
    batch = Release(noisy.counts.reshape(-1, 3, 3), n=300, noise=NOISE, batched=True)
    reject = loglinear(batch, "row + column", offset=logs, n_resamples=99, rng=0).reject
    assert_level(reject.sum(), 4000, least=0.035)
    with pytest.warns(dpchisq.ReleaseWarning, match="structural zero has"):
        loglinear(faint(counts + 9), "row + column", offset=logs)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"model": "age + __import__('os').getcwd()"}, "not an axis"),
        ({"model": "age +"}, "not an axis"),
        ({"model": "(" * 900 + "age"}, "too deep"),
        ({"model": "age alcohol"}, "expected its end"),
        ({"model": "age", "against": "age"}, "nothing to test"),
        ({"model": "age*alcohol", "against": "age*status"}, "not nested"),
        ({"model": np.ones((48, 2))}, "not identified"),
        ({"model": np.ones((7, 2))}, "48 cells"),
        ({"model": np.ones((48, 301))}, "300 parameters"),
        ({"model": "age", "offset": np.full(48, np.nan)}, "logarithm"),
        ({"model": "age", "against": "age + status", "statistic": "pearson"}, "every direction"),
        ({"model": "age", "scores": {"age": [1, 2]}}, "6 categories"),
    ],
)
def test_a_bad_model_is_named(arguments, said):
    with pytest.raises(ValueError, match=said):
        loglinear(faint(ESOPH, AXES), **arguments)


def test_other_refusals():
    with pytest.raises(ValueError, match="2,500"):
        loglinear(faint(np.full((60, 60), 9)), "row")
    with pytest.raises(ValueError, match=r"loglinear.*mantel_haenszel"):
        dpchisq.independence(faint(ESOPH))


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("side", [0, 1])
def test_the_closed_form_of_equilibrium_is_the_general_statistic(side):
    batch = simulated(60, [0.8, 0.19, 0.01], NOISE, 200, 0)
    fit = hardy_weinberg(batch, n_resamples=19)._fit
    fast, general = (
        design_of(fit.model, fit.sample.observation, "projected", side, general=x).observe(
            batch.counts, fit.n, 1
        )[0]
        for x in (False, True)
    )
    np.testing.assert_allclose(fast, general, rtol=1e-5, atol=1e-7)


TESTS = [
    (trend, (4, 3), {}),
    (mantel_haenszel, (3, 2, 2), {"given": 0}),
    (equal_odds, (3, 2, 2), {"given": 0}),
    (symmetry, (3, 3), {}),
    (hardy_weinberg, (3,), {}),
    (loglinear, (3, 2, 2), {"model": ".^2"}),
]


@pytest.mark.parametrize(("test", "shape", "options"), TESTS)
def test_each_takes_every_kind_of_release_and_method(test, shape, options):
    p = np.array([0.25, 0.5, 0.25]) if shape == (3,) else np.full(shape, 1 / np.prod(shape))
    batch = simulated(900, p, NOISE, 5, 0)
    result = test(batch, **options, n_resamples=4999, rng=0)
    peer = numpy_models.statistic_of(result._fit.model, 900, NOISE.variance)
    np.testing.assert_allclose(result.statistic, peer(batch.counts.copy()), rtol=1e-5)
    adaptive = test(batch, **options, method="adaptive", precision=0.03, rng=0)
    np.testing.assert_allclose(adaptive.pvalue, result.pvalue, atol=0.12)
    for published in {}, {"clamped": True, "round_to": 5}, {"threshold": 70, "hide_total": True}:
        found = dpchisq.power(
            test, 900, p, NOISE, **options, **published, n_resamples=99, trials=4000, rng=0
        )
        assert_level(found.rejections, 4000)
    one = test(Release(batch.counts[0], n=900, noise=NOISE), **options, n_resamples=99, rng=0)
    assert "effect:" in str(one)
    assert json.loads(json.dumps(one.to_dict(), allow_nan=False))["estimates"]


def test_groups_are_rows_or_strata():
    arms = {name: faint(HEAVY[:, k]) for k, name in enumerate(["light", "heavy"])}
    whole = mantel_haenszel(faint(HEAVY), given=0)
    assert mantel_haenszel(arms, given=1).statistic == near(whole.statistic)
    assert mantel_haenszel([*map(faint, HEAVY)], given="group").statistic == near(whole.statistic)
    doses = [*map(faint, ESOPH.sum(axis=0))]
    assert trend(doses).statistic == near(trend(faint(ESOPH.sum(axis=0))).statistic)
    logistic = loglinear(doses, "category ~ score(group)", rng=0)
    assert np.exp(logistic.coefficients.estimate[1]) == near(
        trend(doses).estimates["trend"].estimate
    )
    assert abs(logistic.residuals).max() > 1
    np.testing.assert_allclose(
        dpchisq.proportions(doses).estimate[:, 1], [29 / 415, 75 / 355, 51 / 138, 45 / 67]
    )


@pytest.mark.parametrize(("row", "least"), [(0, 0.66), (1, 0.75), (2, 0.6)])
def test_power(row, least):
    test, _, n, p, epsilon = list(models.POWERS.values())[row]
    assert dpchisq.power(test, n, p, dpchisq.Laplace(epsilon), rng=0).power > least


@pytest.mark.parametrize("setting", models.THIN_STRATA[::4], ids=str)
def test_mantel_haenszel_holds_its_level_in_thin_strata_without_a_warning(setting):
    assert_level(*audit.rejections(setting, 4000, 0, [0.05], n_resamples=99), 4000)
    assert audit.excused_share(setting, 20, 0) == 0


def test_intervals_against_a_control_hold_together():
    rates = [0.2, 0.25, 0.2, 0.3, 0.1]
    arms = [simulated(400, [x, 1 - x], NOISE, 500, k) for k, x in enumerate(rates)]
    low, high = dpchisq.risk_difference(arms, control=2, rng=0).confidence_interval(0.7)
    truth = np.delete(rates, 2) - 0.2
    assert_rate(((low > truth) | (high < truth)).any(axis=1), 0.2, 0.3)


def test_the_commands(tmp_path, capsys):
    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, words)])
        printed = capsys.readouterr()
        return printed.err if stop.value.code else json.loads(printed.out)

    file, quiet = tmp_path / "x.json", ["--rho", "1e12", "--json"]
    age, alcohol, status = (f"{name}={','.join(x)}" for name, x in AXES.items())
    counted = ["examples/esoph.csv", "--count-column", "count", *quiet]
    run(
        "release",
        *counted,
        "--variable",
        age,
        "--variable",
        alcohol,
        "--variable",
        status,
        "--save",
        file,
    )
    assert "mantel-haenszel" in run("independence", file)
    merged = [
        "--merge",
        "alcohol:low=0-39,40-79",
        "--merge",
        "alcohol:high=80-119,120+",
        "--given",
        "age",
        "--json",
    ]
    assert run("mantel-haenszel", file, *merged)["statistic"] == near(
        mantel_haenszel(faint(HEAVY), given=0).statistic
    )
    assert run("equal-odds", file, *merged)["statistic"] == near(
        equal_odds(faint(HEAVY), given=0).statistic
    )
    found = run(
        "trend", *counted, "--groups", alcohol, "--columns", status, "--scores", "alcohol=0,1,2,5"
    )
    assert found["statistic"] == near(
        trend(faint(ESOPH.sum(axis=0)), scores={0: [0, 1, 2, 5]}).statistic
    )
    found = run(
        "loglinear",
        file,
        "--model",
        "status ~ age + alcohol",
        "--structural-zero",
        "age=25-34,alcohol=80-119,status=case",
        "--json",
    )
    assert found["expected"][0][2][1] == 0
    found = run(
        "homogeneity", *counted, "--groups", alcohol, "--column", status, "--control", "0-39"
    )
    assert found["estimates"]["odds_ratio"]["estimate"][0] == near(280 * 29 / 75 / 386)
    (tmp_path / "pairs.csv").write_text(
        "a,b,g\n" + "y,n,AA\n" * 30 + "n,y,Aa\n" * 10 + "y,y,aa\n" * 20
    )
    assert run("symmetry", tmp_path / "pairs.csv", "--rows", "a=y,n", "--columns", "b=y,n", *quiet)[
        "statistic"
    ] == near(10)
    assert run("hardy-weinberg", tmp_path / "pairs.csv", "--column", "g=AA,Aa,aa", *quiet)["reject"]
    plan = [
        "--n",
        900,
        "--p",
        ".2,.05;.1,.15|.15,.1;.05,.2",
        "--epsilon",
        1,
        "--trials",
        50,
        "--seed",
        0,
        "--json",
    ]
    assert run("power", "mantel-haenszel", *plan)["power"] == 1
    assert run("power", "loglinear", *plan, "--axes", "s,a,b", "--model", "b ~ s")["power"] == 1


def test_results_of_models_can_be_pickled_with_their_estimates():
    noise = dpchisq.Laplace(1)
    strata = dpchisq.Release([[[30, 20], [20, 35]], [[14, 22], [12, 40]]], n=193, noise=noise)
    for result in (
        dpchisq.trend(strata, given=0),
        dpchisq.mantel_haenszel(strata, given=0),
        dpchisq.hardy_weinberg(dpchisq.Release([120, 150, 70], n=340, noise=noise)),
    ):
        shown = str(result)
        assert str(pickle.loads(pickle.dumps(result))) == shown
