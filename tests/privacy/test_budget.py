import copy
import json
import math
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import opendp.prelude as dp
import pytest

import dpchisq
from dpchisq import Budget, BudgetError, DiscreteGaussian, Gaussian, Laplace, ZeroSumLaplace

COUNTS = [31_415, 27_182]


def spend(budget, noise, counts=COUNTS, **options):
    return dpchisq.privatize(counts, noise, budget=budget, **options)


@pytest.mark.parametrize("k", [1, 3, 7, 10, 49])
@pytest.mark.parametrize("total", [(1,), (0.3,), (0.1, 1e-6), (7.7, 1e-9)])
@pytest.mark.parametrize("neighbors", ["replace", "add-remove"])
def test_a_split_allows_exactly_so_many(total, k, neighbors):
    budget = Budget(*total)
    noise = budget.split(k, neighbors=neighbors)
    for _ in range(k):
        spend(budget, noise)
    with pytest.raises(BudgetError):
        spend(budget, noise)
    assert total[0] * (1 - 1e-6) < budget.spent <= total[0]
    if not noise.gaussian:
        assert k * (1 + (neighbors == "replace")) / Fraction(noise.scale) <= Fraction(str(total[0]))


def test_a_split_is_the_least_noise():
    assert isinstance(Budget(1, 1e-6).split(2, cells=4), ZeroSumLaplace)
    assert isinstance(Budget(1, 1e-6).split(50, cells=12), DiscreteGaussian)
    assert Budget(1).split(50, cells=5000).kind == "discrete_laplace"


def test_rhos_add_and_opendp_converts_them(monkeypatch):
    monkeypatch.setattr("opendp.mod.GLOBAL_FEATURES", {"contrib"})
    budget = Budget(3, 1e-6)
    for noise in Gaussian.from_rho(0.01), DiscreteGaussian.from_rho(0.02), Laplace(0.2):
        spend(budget, noise)
    rho = 0.01 + 0.02 + 0.2**2 / 2
    space = dp.atom_domain(T=float, nan=False), dp.absolute_distance(T=float)
    whole = dp.c.make_zCDP_to_approxDP(dp.m.make_gaussian(*space, 1 / math.sqrt(2 * rho)))
    assert budget.spent == pytest.approx(whole.map(1.0).epsilon(1e-6), rel=1e-9)


def test_groups_cost_the_largest_and_a_batch_the_sum():
    budget = Budget(2)
    groups = {"A": [90, 1910], "B": [170, 1830]}
    dpchisq.privatize_groups(groups, [Laplace(0.25), Laplace(0.5)], budget=budget)
    assert budget.spent == 0.5
    spend(budget, Laplace(0.25), [[90, 1910], [170, 1830], [33, 1967]], batched=True)
    assert (budget.spent, budget.remaining) == (1.25, 0.75)


@pytest.mark.parametrize(
    ("total", "first", "second", "words"),
    [
        ((1,), Laplace(0.5), Laplace(0.5000001), "has 0.5"),
        ((1,), Laplace(0.5), Laplace(0.1, neighbors="add-remove"), "one kind of neighbors"),
        ((1,), Laplace(0.5), Gaussian.from_rho(1e-6), "delta"),
        ((1, 1e-6), Laplace(0.5), Gaussian.from_rho(1e-6), "began with Laplace"),
        ((1, 1e-6), Gaussian(1, 1e-6), Laplace(1e-3), "spent"),
    ],
)
def test_a_refusal_draws_nothing_and_costs_nothing(total, first, second, words, request):
    budget = Budget(*total)
    spend(budget, first)
    before = budget.to_dict()
    request.getfixturevalue("no_noise_drawn")
    with pytest.raises(BudgetError, match=words):
        spend(budget, second)
    assert budget.to_dict() == before


def test_bad_counts_cost_nothing():
    budget = Budget(1)
    with pytest.raises(ValueError, match="counts"):
        spend(budget, Laplace(1), [3, -1])
    assert budget.spent == 0


def test_the_charge_is_on_the_disk_before_the_noise(tmp_path, monkeypatch):
    path = tmp_path / "ledger.json"
    monkeypatch.setattr("dpchisq._privacy.orders.add_noise", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        spend(Budget(1, path=path), Laplace(0.25))
    assert Budget(1, path=path).spent == 0.25


def test_a_budget_in_memory_has_no_copies():
    with pytest.raises(TypeError, match="path"):
        copy.deepcopy(Budget(1))


@pytest.mark.parametrize(
    "total", [(0,), (-1,), (math.inf,), (math.nan,), (1, 1), (1, -1e-6), ("1",)]
)
def test_a_bad_total(total):
    with pytest.raises((ValueError, TypeError), match=r"epsilon|delta"):
        Budget(*total)


@pytest.fixture
def ledger(tmp_path):
    path = tmp_path / "ledger.json"
    spend(Budget(1, path=path), Laplace(0.25), labels={"vote": ["yes", "no"]})
    return path


def test_a_ledger_says_what_was_released_and_holds_no_count(ledger):
    saved = json.loads(ledger.read_text())
    (charge,) = saved["charges"]
    assert (saved["version"], charge["cost"], "vote" in charge["what"]) == (1, 0.25, True)
    del saved["sha256"]
    assert not any(str(x) in json.dumps(saved) for x in [*COUNTS, sum(COUNTS)])


def test_a_ledger_of_version_1_opens():
    budget = Budget.load(Path(__file__).parents[1] / "data" / "ledger-v1.json")
    assert (budget.epsilon, budget.spent) == (1, 0.75)


def test_a_total_cannot_be_raised(ledger):
    for total in (2,), (1, 1e-6):
        with pytest.raises(BudgetError, match="cannot be raised"):
            Budget(*total, path=ledger)
    with pytest.raises(FileExistsError, match="ledger"):
        dpchisq.privatize(COUNTS, Laplace(1)).save(ledger, overwrite=True)
    assert Budget(0.5, path=ledger).remaining == 0.25


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:-30],
        lambda text: text.replace('"1/4"', '"1/40"'),
        lambda text: text.replace('"epsilon": 1.0', '"epsilon": 9.0'),
        lambda text: text.replace('"version": 1', '"version": 99'),
        lambda text: text.replace("sha256", "other"),
    ],
)
def test_a_damaged_ledger_is_an_error_and_is_kept(ledger, damage):
    opened, text = Budget(1, path=ledger), damage(ledger.read_text())
    ledger.write_text(text)
    for attempt in lambda: Budget(1, path=ledger), lambda: spend(opened, Laplace(0.1)):
        with pytest.raises(BudgetError):
            attempt()
    assert ledger.read_text() == text


def test_a_ledger_that_vanishes_is_not_started_afresh(ledger):
    opened = Budget(1, path=ledger)
    ledger.unlink()
    with pytest.raises(FileNotFoundError):
        spend(opened, Laplace(0.1))


def test_threads_cannot_overspend():
    budget = Budget(1)
    with ThreadPoolExecutor(8) as pool:
        tries = [pool.submit(spend, budget, Laplace(1 / 16)) for _ in range(64)]
    assert sum(x.exception() is None for x in tries) == 16


SPENDER = """
import os, sys, dpchisq
dpchisq.privatize([3, 5], dpchisq.Laplace(1))
os.write(1, b"r")
sys.stdin.read()
try:
    while True:
        budget = dpchisq.Budget(float(sys.argv[2]), path=sys.argv[1])
        dpchisq.privatize([3, 5], dpchisq.Laplace(1), budget=budget)
        os.write(1, b"x")
except dpchisq.BudgetError as error:
    assert "spent" in str(error), error
"""


def spenders(count, path, total):
    """Processes that start together, and print an x for each release."""
    command = [sys.executable, "-c", SPENDER, str(path), str(total)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    started = [subprocess.Popen(command, **pipes) for _ in range(count)]
    for process in started:
        assert process.stdout.read(1) == b"r"
    for process in started:
        process.stdin.close()
    return started


def releases_of(process):
    with process:
        return len(process.stdout.read())


def test_racing_processes_cannot_overspend(tmp_path):
    racers = spenders(4, tmp_path / "ledger.json", 150)
    assert sum(map(releases_of, racers)) == 150 == Budget.load(tmp_path / "ledger.json").spent
    assert [process.returncode for process in racers] == [0] * 4


def test_a_kill_may_waste_a_charge_but_loses_none(tmp_path):
    path, rng = tmp_path / "ledger.json", random.Random(0)
    budget, victims = Budget(1e6, path=path), spenders(8, path, 1e6)
    for process in victims:
        spent = budget.spent
        while budget.spent == spent:
            time.sleep(rng.uniform(0, 0.02))
        process.kill()
    released = sum(map(releases_of, victims))
    assert {process.returncode for process in victims} == {-signal.SIGKILL}
    assert released <= budget.spent <= released + len(victims)
    spend(budget, Laplace(1))  # No lock is left held.


def test_after_gaussian_noise_it_prints_what_one_laplace_release_can_spend():
    budget = dpchisq.Budget(1, delta=1e-6)
    dpchisq.privatize([310, 690], budget.split(30), budget=budget)
    epsilon = float(str(budget).split("release at epsilon = ")[1].split(")")[0])
    with pytest.raises(dpchisq.BudgetError):
        dpchisq.privatize([310, 690], dpchisq.Laplace(1.001 * epsilon), budget=budget)
    dpchisq.privatize([310, 690], dpchisq.Laplace(epsilon), budget=budget)
