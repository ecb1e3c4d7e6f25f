"""A model's coefficients and methods. The R package's tests compare each with glm."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dpchisq
from chance import assert_level
from dpchisq import Release

FILE = Path(__file__).parents[2] / "examples/esoph.csv"
ROWS = pd.read_csv(FILE)
LABELS = {x: list(ROWS[x].unique()) for x in ("age", "alcohol", "status")}
TRUE = dpchisq.tabulate(ROWS, LABELS, count_column="count").counts
FORMULA = "status ~ age + alcohol"
SLIGHT = dpchisq.DiscreteLaplace(60)


def noisy(counts, noise, size=None, **more):
    noised = counts + np.random.default_rng(0).laplace(0, noise.scale, (size or 1, *counts.shape))
    return Release(
        noised if size else noised[0], n=int(counts.sum()), noise=noise, batched=bool(size),
        are_counts=True, **more,
    )  # fmt: skip


def test_without_noise_it_is_the_logistic_regression():
    release = Release(TRUE, n=975, noise=SLIGHT, labels=LABELS, are_counts=True)
    model = dpchisq.loglinear(release, FORMULA, rng=0).model
    ages, drinks = np.indices(TRUE.shape[:2]).reshape(2, -1)
    design = np.c_[np.ones(24), np.eye(6)[ages, 1:], np.eye(4)[drinks, 1:]]
    cases, people = TRUE[..., 1].ravel(), TRUE.sum(axis=2).ravel()
    risk = lambda beta: stats.logistic.cdf(design @ beta)  # noqa: E731
    beta = optimize.fsolve(lambda x: (cases - people * risk(x)) @ design, np.zeros(9))
    information = design.T * (people * risk(beta) * (1 - risk(beta))) @ design
    frame = model.to_frame(exponentiate=True)
    assert list(frame.index[[0, 1, -1]]) == ["(Intercept)", "age35-44", "alcohol120+"]
    assert np.log(frame["estimate"].to_numpy()) == pytest.approx(beta, abs=1e-4)
    assert model.vcov().to_numpy() == pytest.approx(np.linalg.inv(information), abs=1e-3)
    assert model.predict()["prediction"].to_numpy() == pytest.approx(risk(beta), abs=1e-5)
    likelihood = stats.binom.logpmf(cases, people, risk(beta)).sum()
    assert model.glance()["log_likelihood"] == pytest.approx(likelihood, abs=1e-2)
    assert model.anova()["df"].tolist()[1:] == [5, 3]
    assert ((frame["low"] > 1) | (frame["high"] < 1)).equals(frame["pvalue"] <= 0.05)


def test_coefficients_stay_finite_where_noise_empties_a_cell():
    release = noisy(TRUE, dpchisq.Laplace(1), 200, labels=LABELS)
    assert (release.counts[:, 0, :, 1].sum(axis=1) < 0).mean() > 0.3
    result = dpchisq.loglinear(release, FORMULA, n_resamples=19, rng=0)
    assert abs(result.coefficients.estimate).max() < 10
    first = dpchisq.loglinear(noisy(TRUE, dpchisq.Laplace(1), labels=LABELS), FORMULA, rng=0)
    assert "set by a penalty" in first.coefficients.remark


def test_the_standard_errors_and_pvalues_allow_for_the_noise():
    """Noise makes most of the variance here."""
    means, noise, trials = np.array([[600, 400], [600, 400]]), dpchisq.Laplace(0.05), 4000
    counts = dpchisq.sample_counts(2000, means / 2000, noise, size=trials, rng=0)
    release = Release(counts, n=2000, noise=noise, batched=True, are_counts=True)
    result = dpchisq.loglinear(release, "column ~ row", rng=0)
    slopes = result.coefficients.to_frame()[1::2]
    assert slopes["std_error"].median() == pytest.approx(slopes["estimate"].std(), rel=0.07)
    assert_level((slopes["pvalue"] <= 0.05).sum(), trials, least=0.035)
    assert_level((slopes["pvalue"] <= 0.1).sum(), trials, 0.1, least=0.07)


def test_the_intercept_of_a_small_cell_is_covered():
    p, noise = np.outer([0.02, 0.98], [0.1, 0.9]), dpchisq.Laplace(1)
    misses = 0
    for counts in dpchisq.sample_counts(1000, p, noise, size=300, rng=0):
        release = Release(counts, n=1000, noise=noise, are_counts=True)
        model = dpchisq.loglinear(release, ".", n_resamples=19, rng=0).model
        low, high = model._mean_bounds(0.95)
        misses += not low <= np.log(2) <= high
    assert misses <= 0.07 * 300


def test_models_and_strata_plot_as_forests():
    release = Release(TRUE, n=975, noise=SLIGHT, labels=LABELS, are_counts=True)
    two = release.merge("alcohol", {"low": ["0-39", "40-79"], "high": ["80-119", "120+"]})
    for result, last in [
        (dpchisq.loglinear(release, FORMULA, rng=0), "alcohol120+"),
        (dpchisq.loglinear(two, "age*alcohol + alcohol*status", rng=0), "alcoholhigh:statuscase"),
        (dpchisq.mantel_haenszel(two, given="age", rng=0), "common odds ratio"),
        (dpchisq.equal_odds(two, given="age", rng=0), "common odds ratio"),
        (dpchisq.independence(two.marginal(1, 0, 2), given="age", rng=0), "common odds ratio"),
    ]:
        (axes,) = result.plot().axes
        assert (axes.get_xscale(), axes.get_yticklabels()[-1].get_text()) == ("log", last)
        if last == "common odds ratio":  # Mantel and Haenszel's, as Breslow and Day give it.
            assert result._forest.effects[-1].estimate == pytest.approx(5.158, abs=0.01)
    plt.close("all")


def test_the_command_line_summarises_a_model(command_line):
    words = ["loglinear", FILE, "--count-column", "count", "--model", FORMULA, "--summary"]
    words += ["--epsilon", 60, "--discrete"]
    words += [f"--variable={name}={','.join(own)}" for name, own in LABELS.items()]
    status, printed = command_line(*words)
    assert status == 0
    assert "residual_deviance" in printed
    model = json.loads(command_line(*words, "--json")[1].splitlines()[0])["model"]
    assert model["coefficients"]["estimate"][-1] == pytest.approx(3.68, abs=0.01)


def test_a_negative_count_gives_no_spurious_finding():
    release = Release.load(FILE.with_suffix(".json"))
    frame = dpchisq.loglinear(release, "status ~ age * alcohol", rng=0).model.to_frame()
    # Its cases are -3 against 0, which is no rarer than such noise in an empty cell.
    assert frame.loc["alcohol40-79", "pvalue"] > stats.dlaplace.cdf(-3, 1)
    assert frame.loc["alcohol40-79", "low"] == -np.inf
    assert ((frame["low"] < frame["estimate"]) & (frame["estimate"] < frame["high"])).all()


def test_a_coefficient_is_tested_where_one_outcome_is_small_beside_the_noise():
    release = Release([[20, -2], [10, 10]], n=40, noise=dpchisq.Laplace(1))
    slope = dpchisq.loglinear(release, "column ~ row", rng=0).model.to_frame().iloc[1]
    assert slope["pvalue"] < 0.05
    assert slope["low"] > 0


def test_an_empty_category_leaves_the_others_their_fit():
    release = Release([[0, 0], [40, 30], [20, 50]], n=140, noise=SLIGHT)
    model = dpchisq.loglinear(release, "column ~ row", rng=0).model
    fitted = model.predict()["prediction"].tolist()
    assert fitted == pytest.approx([np.nan, 3 / 7, 5 / 7], abs=1e-4, nan_ok=True)
    assert (model.glance()["nobs"], model.glance()["df_residual"]) == (2, 0)


def test_a_new_offset_gives_rates():
    cases, years = np.array([30, 90, 40]), np.array([1000, 1500, 250])
    release = Release(cases, n=160, noise=SLIGHT, labels={"age": ["a", "b", "c"]})
    result = dpchisq.loglinear(release, "age", offset=np.log(years), rng=0)
    assert result.privacy.endswith("; the offset is public")
    assert result.model.predict()["prediction"].tolist() == pytest.approx(cases, rel=1e-4)
    rates = result.model.predict(offset=0)
    assert rates["prediction"].tolist() == pytest.approx(cases / years, rel=1e-4)
    assert rates["std_error"].tolist() == pytest.approx(cases**0.5 / years, rel=1e-3)
    with pytest.raises(ValueError, match="one for each prediction"):
        result.model.predict(offset=[0, 0])
    emptied = Release([30, 40, 0], n=70, noise=SLIGHT)
    assert "offset" not in dpchisq.loglinear(emptied, "1", offset=[0, 0, -np.inf], rng=0).privacy


@pytest.mark.parametrize(
    "row", [{"row": "high"}, [{"row": "high"}], pd.Series({"row": "high"}), {"row": ["high"]}]
)
def test_one_row_is_predicted_however_it_is_given(row):
    labels = [["low", "high"], ["no", "yes"]]
    release = Release([[90, 10], [75, 25]], n=200, noise=SLIGHT, labels=labels)
    found = dpchisq.loglinear(release, "column ~ row", rng=0).model.predict(row)
    assert found["prediction"].tolist() == pytest.approx([0.25], abs=1e-5)


def test_more_replicates_steady_the_coefficients():
    release = Release([[60, 40], [45, 55]], n=200, noise=dpchisq.Laplace(1))

    def spread(n_resamples):
        results = (
            dpchisq.loglinear(release, "column ~ row", n_resamples=n_resamples, rng=k)
            for k in range(12)
        )
        return pd.concat(x.model.to_frame()[1:] for x in results)[["pvalue", "low", "high"]].std()

    assert (spread(999_999) < spread(9999) / 3).all()


def test_the_coefficient_that_a_larger_model_adds_is_named():
    release = Release(
        [[60, 40], [45, 55]], n=200, noise=SLIGHT, labels={"a": ["x", "y"], "b": ["u", "v"]}
    )
    result = dpchisq.loglinear(release, "b ~ 1", against="b ~ a", rng=0)
    assert result.estimates["further_coefficient"].comparison.endswith("for ay")
