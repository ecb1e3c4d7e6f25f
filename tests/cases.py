"""One table of cases for Python, the command line and R. All the data are made up.

A case gives a release whose noise is surely 0, or a p-value, or an error that matches a pattern.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import dpchisq


class Case(NamedTuple):
    expected: object  # True counts, the pattern of an error, or None for a p-value.
    python: str
    command: str
    r: str
    says: str = ""  # In the guarantee.


def write_files(folder):
    rng, n = np.random.default_rng(0), 400
    people = pd.DataFrame(
        {
            "sex": np.repeat(["F", "M"], [220, 180]),
            "vote": np.repeat(["yes", "no", "yes", "no"], [130, 90, 70, 110]),
            "dx": np.repeat(["flu", "cold", "HIV"], [250, 149, 1]),
            "hiv": rng.binomial(1, 0.1, n),
            "age": rng.integers(18, 90, n),
            "weight": rng.integers(2000, 220_000, n),
        }
    )
    visits = pd.DataFrame({"record_id": np.repeat(np.arange(n), 3)}).assign(
        redcap_event_name=["baseline", "month_1", "month_2"] * n, sex=None, vote=None
    )
    visits.loc[0::3, "sex"], visits.loc[2::3, "vote"] = people.sex.values, people.vote.values
    log = people[["sex", "vote"]].assign(user_id=[f"u{k}" for k in range(n)])
    cells = people.assign(old=people.age > 50).groupby(["sex", "vote", "old"]).size()
    for name, frame in {
        "people": people.assign(id=range(n)),
        "visits": visits,
        "log": pd.concat([log, log.iloc[[7] * 50]]),
        "cells": cells.rename("count").reset_index(),
        "rounded": pd.DataFrame(
            {"sex": ["F", "F", "M", "M"], "vote": ["yes", "no"] * 2, "count": np.ravel(TABLE)}
        ),
        "sites": pd.MultiIndex.from_product([["a", "b"], ["x", "y"], ["a", "b"]])
        .to_frame(name=["site", "dose", "ill"])
        .assign(count=np.ravel(THREE)),
        "weighted": people[["sex", "vote"]].assign(w=np.where(np.arange(n) % 10, 1, 2)),
        "changes": pd.concat([log, log[:30].assign(vote="no")]),
        "totals": pd.DataFrame({"vote": ["yes", "no", "Total"], "count": [200, 210, 410]}),
        "gaps": people[["sex", "vote"]].assign(vote=[None] * 30 + people.vote[30:].tolist()),
    }.items():
        frame.to_csv(folder / f"{name}.csv", index=False)

    def released(counts, **labels):
        noise = dpchisq.Laplace(1)
        return dpchisq.Release(counts, n=np.sum(counts), noise=noise, labels=labels or None)

    ab, yn = ["a", "b"], ["yes", "no"]
    released([560, 350, 90], genotype=["AA", "Aa", "aa"]).save(folder / "one.json")
    released([[400, 130], [100, 370]], before=yn, after=yn).save(folder / "two.json")
    released(THREE, site=ab, dose=["low", "high"], ill=yn).save(folder / "three.json")
    weeks = {"week1": ([90, 810], [11, 89]), "week2": ([30, 70], [260, 640])}
    for name, arms in (weeks | {"week3": ([95, 790], [13, 102])}).items():
        groups = {arm: released(x, bought=yn) for arm, x in zip("AB", arms, strict=True)}
        dpchisq.save_groups(groups, folder / f"{name}.json")
    dpchisq.Budget(2, path=folder / "ledger.json")


PYTHON = """
import pandas as pd
from dpchisq import *
read = lambda name: pd.read_csv(name + ".csv")
exact, both = DiscreteLaplace(1e9), {"sex": ["F", "M"], "vote": ["yes", "no"]}
sites = {"site": ["a", "b"], "dose": ["x", "y"], "ill": ["a", "b"]}
limit = {"method": "asymptotic"}
"""
BOTH = "--rows sex=F,M --columns vote=yes,no"
R = """
library(dpchisq)
read <- function(name) {
  data <- read.csv(paste0(name, ".csv"), na.strings = "")
  if (length(data$sex)) data$sex <- factor(data$sex, c("F", "M"))
  if (name != "totals") data$vote <- factor(data$vote, c("yes", "no"))
  data
}
exact <- function(f, ...) f(..., epsilon = 1e9, discrete = TRUE)
model <- function(...) exact(dp_loglm, ...)$release
limit <- function(f, ...) f(..., method = "asymptotic")
both <- list(sex = c("F", "M"), vote = c("yes", "no"))
"""
TABLE = [[130, 90], [70, 110]]
THREE = [[[300, 200], [260, 240]], [[150, 350], [140, 360]]]


def counted(expected, file, python="", flags="", r="", says=""):
    """A file's table of sex by vote."""
    left = {"weight": "weight", "hiv": "hiv"}.get(flags.rpartition(" ")[2], "")
    return Case(
        expected,
        f"privatize(tabulate(read({file!r}), both, {python}), exact)",
        f"release {file}.csv {BOTH} {flags}",
        f"model({left} ~ sex + vote, read('{file}'){r and ', ' + r})",
        says,
    )


def designed(expected, python, flags, r, says=""):
    """The table of sex by vote, with a design."""
    return Case(
        expected,
        f"privatize(tabulate(read('people'), both), exact, fixed={python})",
        f"release people.csv {BOTH} {flags}",
        f"exact(dp_release, read('people')[1:2], fixed = {r})",
        says,
    )


def rounded(expected, python, flags, r, says=""):
    """The same table, as somebody else published it."""
    return Case(
        expected,
        f"read_published('rounded.csv', None, {python})",
        f"release rounded.csv --noisy {flags}",
        f"read_published('rounded.csv', {r})",
        says,
    )


def saved(test, command, r, file, python="", flags="", in_r=""):
    return Case(
        None,
        f"{test}(Release.load('{file}.json'), {python}**limit)",
        f"{command} {file}.json {flags}",
        f"limit({r}, read_release('{file}.json'){in_r and ', ' + in_r})",
    )


def weeks(expected, *names):
    files = [f"{name}.json" for name in names]
    return Case(
        expected,
        f"combine([*map(load_groups, {files})], people='different')",
        f"combine {' '.join(files)} --people different",
        f"dp_combine(lapply(c({str(files)[1:-1]}), read_release), 'different')",
    )


def weighted(expected, python, flags, r):
    """The table of sex by vote, in which every tenth person weighs 2."""
    return Case(
        expected,
        f"privatize(tabulate(read('weighted'), both, weights='w', {python}), exact)",
        f"release weighted.csv {BOTH} --weights w {flags}",
        f"exact(dp_release, ~ sex + vote, read('weighted'), weights = ~ w, {r})",
    )


CASES = {
    "survey weights": weighted(
        [[143, 99], [77, 121]],
        "weight_range=(1, 2)",
        "--weight-range 1,2",
        "weight_range = c(1, 2)",
    ),
    "weights outside their range": weighted(
        "a weight over the .*trim.weights",
        "weight_range=(0.5, 1)",
        "--weight-range 0.5,1",
        "weight_range = c(0.5, 1)",
    ),
    "the last row of each person": counted(
        [[100, 120], [70, 110]],
        "changes",
        "person='user_id', keep='last'",
        "--person user_id --keep last",
        "person = 'user_id', keep = 'last'",
        "by the last of their rows",
    ),
    "records": counted(TABLE, "people"),
    "cells": counted(
        TABLE, "cells", "count_column='count'", "--count-column count", "weights = count"
    ),
    "weights": counted(
        "may be people and not cells", "people", "count_column='weight'", "--count-column weight"
    ),
    "an answer as a count": counted(
        "always 0 or 1", "people", "count_column='hiv'", "--count-column hiv"
    ),
    "REDCap": counted("'redcap_event_name' marks a REDCap export", "visits"),
    "REDCap by person": counted(
        TABLE, "visits", "person='record_id'", "--person record_id", "person = 'record_id'"
    ),
    "a log": counted("'user_id' looks like an identifier", "log"),
    "a log by person": counted(
        TABLE, "log", "person='user_id'", "--person user_id", "person = 'user_id'"
    ),
    "a log that is vouched for": counted(
        [[180, 90], [70, 110]], "log", "are_counts=True", "--are-counts", "are_counts = TRUE"
    ),
    "missing values": counted("'vote' has missing values", "gaps"),
    "complete rows": counted(
        [[100, 90], [70, 110]],
        "gaps",
        "missing='drop'",
        "--missing drop",
        "missing = 'drop'",
        says="the number of complete rows is public",
    ),
    "categories that are not declared": Case(
        "declare the categories of",
        "tabulate(read('people'), ['dx'])",
        "release people.csv --column dx",
        "exact(dp_release, read('people')$dx)",
    ),
    "a rare category": Case(
        "'HIV' holds under 10 people",
        "privatize(pd.crosstab(read('people').dx, read('people').vote), exact, batched=True)",
        "release people.csv --by dx --column vote=yes,no",
        "exact(dp_release, with(read('people'), table(dx, vote)), by = 'dx')",
    ),
    "public categories": Case(
        [149, 250, 1],
        "privatize(tabulate(read('people'), ['dx'], categories_are_public=True), exact)",
        "release people.csv --column dx --categories-are-public",
        "exact(dp_release, read('people')['dx'], categories_are_public = TRUE)",
        says="the categories and their order came with the data",
    ),
    "a total": Case(
        "'Total' is the sum of the others",
        "privatize(read('totals').set_index('vote')['count'], exact)",
        "release totals.csv --column vote=yes,no,Total --count-column count",
        "exact(dp_release, xtabs(count ~ vote, read('totals')))",
    ),
    "groups": Case(
        TABLE,
        "privatize_groups(tabulate(read('people'), both), exact)",
        "release people.csv --groups sex=F,M --column vote=yes,no",
        "exact(dp_homogeneity_test, read('people')[1:2])$release",
    ),
    "a batch": Case(
        TABLE,
        "privatize(tabulate(read('people'), both), exact, batched=True)",
        "release people.csv --by sex=F,M --column vote=yes,no",
        "exact(dp_release, read('people')[1:2], by = 'sex')",
    ),
    "no fixed margin": designed(TABLE, "()", "--fixed none", "character(0)"),
    "two fixed margins": designed(
        TABLE, "['sex', 'vote']", "--fixed vote --fixed sex", "c('sex', 'vote')"
    ),
    "fixed totals": designed(
        TABLE, "{'sex': [220, 180], 'vote': None}", "--fixed sex=M=180,F=220 --fixed vote",
        "list(sex = c(M = 180, F = 220), 'vote')", says="fixed margins are published exactly",
    ),
    "one total for all": designed(TABLE, "{1: 200}", "--fixed vote=200", "list(`2` = 200)"),
    "wrong totals": designed(
        "are not those of the counts", "{'sex': 200}", "--fixed sex=200 --budget ledger.json",
        "list(sex = 200)",
    ),
    "every cell fixed": designed(
        "no count to chance", "[('sex', 'vote')]", "--fixed sex:vote", "list(1:2)"
    ),
    "a joint margin": Case(
        THREE,
        "read_published('sites.csv', None, round_to=10, fixed={('site', 'ill'): [[560, 440], "
        "[290, 710]]})",
        "release sites.csv --noisy --round-to 10 --fixed ill:site=560,290;440,710",
        "noisy_release(read.csv('sites.csv', stringsAsFactors = TRUE), NULL, round_to = 10, "
        "count_column = 'count', fixed = list('ill:site' = rbind(c(560, 290), c(440, 710))))",
    ),
    "a batch with totals": Case(
        THREE,
        "privatize(tabulate(read('sites'), sites, count_column='count'), exact, batched=True, "
        "fixed={'ill': [[560, 440], [290, 710]]})",
        "release sites.csv --by site=a,b --rows dose=x,y --columns ill=a,b --count-column count "
        "--fixed ill=560,440;290,710",
        "exact(dp_release, xtabs(count ~ ., read.csv('sites.csv')), by = 'site', "
        "fixed = list(ill = cbind(c(560, 440), c(290, 710))))",
    ),
    "groups of fixed sizes": Case(
        TABLE,
        "privatize_groups(tabulate(read('people'), both), exact, fixed='sex')",
        "release people.csv --groups sex=F,M --column vote=yes,no --fixed sex",
        "exact(dp_homogeneity_test, read('people')[1:2], fixed = 'sex')$release",
    ),
    "a design for a saved release": Case(
        "is a release,? and (carries noise|its design was declared)",
        "privatize(Release.load('two.json'), exact, fixed=0)",
        "independence two.json --fixed before",
        "dp_chisq_test(read_release('two.json'), fixed = 1)",
    ),
    "halves": rounded(
        TABLE, "round_to=10, halves='up', fixed={'sex': [221, 178]}",
        "--round-to 10 --halves up --fixed sex=221,178",
        "round_to = 10, halves = 'up', fixed = list(sex = c(221, 178))", says="with halves up",
    ),
    "halves without rounding": rounded(
        "give (--round-to|round_to) too", "halves='even'", "--halves even", "halves = 'even'"
    ),
    "too few replicates": Case(
        "use at least 19",
        "independence(Release.load('two.json'), n_resamples=3)",
        f"independence people.csv {BOTH} --n-resamples 3 --epsilon 1 --budget ledger.json",
        "dp_chisq_test(read('people')[1:2], epsilon = 1, B = 3, budget = 'ledger.json')",
    ),
    "noise twice": Case(
        "carries (its )?noise already",
        "privatize(Release.load('two.json'), exact)",
        "independence two.json --epsilon 1",
        "exact(dp_chisq_test, read_release('two.json'))",
    ),
    "a survey of a saved ledger": Case(
        "a saved ledger needs an amount",
        "survey('people.csv', both, against='sex', budget=Budget.load('ledger.json'))",
        "survey people.csv --against sex=F,M --question vote=yes,no --budget ledger.json",
        "dp_survey(read('people'), both, 'sex', dp_budget(path = 'ledger.json'))",
    ),
    "a survey of a log": Case(
        "'user_id' looks like an identifier",
        "survey(read('log'), both, against='sex', budget=Budget(1))",
        "survey log.csv --against sex=F,M --question vote=yes,no --epsilon 1",
        "dp_survey(read('log'), both, 'sex', dp_budget(1))",
    ),
    "weeks with other shares": weeks("Keep them as strata", "week1", "week2"),
    "weeks with the same shares": weeks([[185, 1600], [24, 191]], "week1", "week3"),
    "weeks as strata": Case(
        None,
        "mantel_haenszel([load_groups('week1.json'), load_groups('week2.json')], **limit)",
        "mantel-haenszel week1.json week2.json",
        "limit(dp_mantelhaen_test, lapply(c('week1.json', 'week2.json'), read_release))",
    ),
    "gof": saved(
        "goodness_of_fit", "gof", "dp_chisq_test", "one", "{'aa': .1, 'AA': .55, 'Aa': .35}, ",
        "--p0 aa=.1,AA=.55,Aa=.35", "p = c(aa = .1, AA = .55, Aa = .35)",
    ),
    "independence": saved(
        "independence", "independence", "dp_chisq_test", "three", "given='site', ",
        "--given site", "given = 'site'",
    ),
    "homogeneity": Case(
        None,
        "homogeneity(load_groups('week2.json'), **limit)",
        "homogeneity week2.json",
        "limit(dp_homogeneity_test, read_release('week2.json'))",
    ),
    "trend": saved(
        "trend", "trend", "dp_trend_test", "three", "given='site', scores={'dose': [1, 5]}, ",
        "--given site --scores dose=1,5", "given = 1, scores = list(dose = c(1, 5))",
    ),
    "mantel-haenszel": saved(
        "mantel_haenszel", "mantel-haenszel", "dp_mantelhaen_test", "three", "given='site', ",
        "--given site", "given = 'site'",
    ),
    "equal-odds": saved(
        "equal_odds", "equal-odds", "dp_equal_odds_test", "three", "given='site', ",
        "--given site", "given = 'site'",
    ),
    "symmetry": saved("symmetry", "symmetry", "dp_mcnemar_test", "two"),
    "hardy-weinberg": saved("hardy_weinberg", "hardy-weinberg", "dp_hardy_weinberg_test", "one"),
    "loglinear": Case(
        None,
        "loglinear(Release.load('three.json'), 'ill ~ site', **limit)",
        "loglinear three.json --model ill~site",
        "limit(dp_loglm, ill ~ site, read_release('three.json'))",
    ),
}  # fmt: skip
