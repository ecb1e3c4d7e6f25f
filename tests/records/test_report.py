"""A survey's percentages, its report and its printed notes."""

import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import dpchisq
from chance import count_bounds
from dpchisq import Budget, Question
from dpchisq._release.storage import as_text
from dpchisq._surveys import percentages, report
from dpchisq._surveys.plan import Questionnaire
from dpchisq._surveys.result import survey_body

MOODS = ["low", "fair", "high"]
BOOK = {"sex": ["F", "M"], "town": [*"abc"], "mood": MOODS, "tea": ["yes", "no"]}


class Page(HTMLParser):
    """The tags of a report, its words, and each table as rows of text."""

    def __init__(self, survey, folder):
        super().__init__()
        self.tags, self.words, self.tables, self.in_cell = set(), "", [], False
        survey.save(folder / "report.html", overwrite=True)
        self.source = (folder / "report.html").read_text("utf-8")
        self.feed(self.source.partition("</head>")[2])

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *dict(attributes)}
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.words += data
        if self.in_cell:
            self.tables[-1][-1][-1] += data


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(listed, 3000) for name, listed in BOOK.items()})
    frame.loc[(frame["sex"] == "M") & (rng.random(3000) < 0.3), "mood"] = "low"
    frame.loc[(frame["sex"] == "F") & (rng.random(3000) < 0.3), "mood"] = None
    return frame


@pytest.fixture(scope="module")
def exact(people):
    return nearly_exact(people, BOOK, ["sex", "town"], missing="category", ordered=["mood"])


def nearly_exact(data, book, against, **options):
    return dpchisq.survey(data, book, against=against, budget=Budget(1e6), rng=0, **options)


def survey_of(folder, tables, groups, answers, noise):
    """From counts that are noisy already, so that nothing is left to chance."""
    releases = {
        name: dpchisq.Release(
            x, n=None, noise=noise, labels={"group": groups, name: answers}, are_counts=True
        )
        for name, x in tables.items()
    }
    body = survey_body(releases, 0.0, Questionnaire())
    (folder / "s.json").write_text(as_text(body))
    return dpchisq.load_survey(folder / "s.json", rng=0)


def test_with_no_noise_they_are_a_crosstab_with_wilsons_intervals(people, exact):
    frame = exact.percentages()
    assert len(frame) == (2 + 3) * (3 + 2)
    for (question, against), own in frame.groupby(["question", "against"]):
        table = pd.crosstab(people[against], people[question])
        counts = np.array([table.loc[x.group, x.answer] for x in own.itertuples()])
        sizes = table.sum(axis=1)[own["group"]].to_numpy()
        np.testing.assert_allclose(own["percent"], 100 * counts / sizes)
        low, high = 100 * np.array(proportion_confint(counts, sizes, method="wilson"))
        for ours, peer in (own["low"], low), (own["high"], high):
            assert np.all(abs(ours - peer) < 0.1 * (high - low))


def test_the_intervals_allow_for_the_noise():
    """The noise here is larger than the sampling error."""
    noise, p = dpchisq.Laplace(0.07), [0.15, 0.35, 0.3, 0.2]
    missed = []
    for table in dpchisq.sample_counts(1000, p, noise, size=200, rng=0):
        release = dpchisq.Release(table.reshape(2, 2), n=1000, noise=noise)
        first = percentages.group_percentages(release, 0.95)[0]
        missed.append(not first.low[0] <= 30 <= first.high[0])
    assert sum(missed) <= count_bounds(len(missed), 0.05)[1]


def test_questions_and_the_level_can_be_chosen(exact):
    usual, one = exact.percentages("tea"), exact.percentages([("tea", "sex")], confidence_level=0.5)
    assert (set(usual["question"]), set(usual["against"])) == ({"tea"}, {"sex", "town"})
    assert set(one["against"]) == {"sex"}
    assert (one["low"] > usual["low"][: len(one)]).all()
    with pytest.raises(ValueError, match="'coffee', which is not in the survey"):
        exact.percentages(["coffee"])
    with pytest.raises(ValueError, match="confidence_level"):
        exact.percentages(confidence_level=95)


def test_percentages_wait_to_be_asked_for(people, monkeypatch, tmp_path):
    asked = []
    monkeypatch.setattr(report, "group_percentages", lambda x, level: asked.append(x) or [])
    monkeypatch.delattr(percentages, "proportions")
    survey = nearly_exact(people, BOOK, "sex", missing="category")
    survey.save(tmp_path / "s.json")
    assert "1 rejected" in str(survey)
    survey.save(tmp_path / "s.html")
    assert asked == [survey.releases["mood"]]


def test_a_finding_has_its_table(people, exact, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(exact, tmp_path)
    (heading, *rows), by_sex, by_town = page.tables
    peer = 100 * pd.crosstab(people["mood"], people["sex"], normalize="columns")
    assert (heading, [row[0] for row in rows]) == (["Answer", "F", "M"], MOODS)
    for x in exact.percentages([("mood", "sex")]).itertuples():
        cell = rows[MOODS.index(x.answer)][heading.index(x.group)]
        value, low, high = map(int, re.findall(r"\d+", cell))
        assert value == round(peer.loc[x.answer, x.group])
        assert x.low - 1 < low <= x.low < x.high <= high < x.high + 1
    results = [row[1].split() for row in by_sex[1:] + by_town[1:]]
    assert results == [["Finding", "1"], *[["No", "finding"]] * 3]
    assert "from “F” to “M”, the answers shift toward “low”" in page.words
    assert f"“low”: {peer.loc['low', 'M']:.0f}% in the group “M”" in page.words
    assert page.words.index("unweighted") < page.words.index("Findings")
    assert "(missing)" not in page.source + str(exact)


def test_groups_that_the_noise_hides_or_blurs(tmp_path):
    counts = [[900, 300, 300], [300, 300, 900], [3, -8, 6], [150, 140, -40]]
    groups = ["north", "south", "isle", "coast"]
    survey = survey_of(tmp_path, {"mood": counts}, groups, MOODS, dpchisq.Laplace(0.2))
    page, frame = Page(survey, tmp_path), survey.percentages().set_index("group")
    assert page.tables[0][0] == ["Answer", "north", "south", "coast"]
    assert "No percentages are given for “isle”" in page.words
    assert "The noise is large for “coast”, where" in page.words
    assert not re.search(r"\bnan\b", page.source)
    lost = frame.loc["isle"]
    assert lost["percent"].isna().all()
    assert {*zip(lost["low"], lost["high"], lost["remark"], strict=True)} == {
        (0, 100, "the counts are too small compared with the noise")
    }


def test_many_groups_are_cut_into_tables_that_fit_on_paper(tmp_path):
    groups = [f"region {k}" for k in range(13)]
    counts = [[200 + 40 * k, 800 - 40 * k] for k in range(13)]
    survey = survey_of(tmp_path, {"tea": counts}, groups, ["yes", "no"], dpchisq.Laplace(1))
    *parts, _ = Page(survey, tmp_path).tables
    assert [part[0][1:] for part in parts] == [groups[:5], groups[5:10], groups[10:]]
    shown = [cell.split()[0] for part in parts for cell in part[1][1:]]
    assert shown == [f"{20 + 4 * k}%" for k in range(13)]


def test_a_tick_is_shown_beside_its_blanks(tmp_path):
    data = {"sex": ["F", "M"] * 200, "tick": ["x", None, "x", "x"] * 100}
    survey = nearly_exact(data, {"sex": ["F", "M"], "tick": ["x"]}, "sex", missing="category")
    cells = [[cell.split("%")[0] for cell in row] for row in Page(survey, tmp_path).tables[0][1:]]
    assert cells == [["x", "100", "50"], ["(left blank)", "0", "50"]]


def test_a_report_without_findings(tmp_path):
    survey = survey_of(tmp_path, {"tea": [[500] * 2] * 2}, [*"ab"], [*"yn"], dpchisq.Laplace(1))
    page = Page(survey, tmp_path)
    assert "They show no difference" in page.words
    assert [table[0][0] for table in page.tables] == ["Question"]


def test_all_text_from_users_stays_text(tmp_path):
    groups, answers = ['"><i>a', '" onclick="b', "<i>&amp;"], ["<b>yes", "</td><b>no"]
    book = {"g": Question(groups, wording="</title><u>"), "q": Question(answers, wording="<s>\x1b")}
    data = {"g": groups[:2] * 100, "q": answers * 100}
    page = Page(nearly_exact(data, book, "g"), tmp_path)
    assert not page.tags & {"i", "b", "u", "s", "onclick"}
    assert page.source.count("</title>") == 1
    assert all(x in page.words for x in [*groups, *answers, "</title><u>", r"<s>\x1b"])


def test_a_survey_of_version_2_gives_a_report(tmp_path):
    survey = dpchisq.load_survey(Path(__file__).parents[1] / "data" / "survey-v2.json", rng=0)
    (_, *rows), _ = Page(survey, tmp_path).tables
    counts = next(iter(survey.releases.values())).counts
    shown = [[float(cell.split("%")[0].strip("<>")) for cell in row[1:]] for row in rows]
    np.testing.assert_allclose(shown, 100 * counts.T / counts.sum(axis=1), atol=1)


def test_the_printed_notes_are_short_and_lose_nothing_of_the_guarantee(exact):
    _, above, _, below = str(exact).strip().split("\n\n")
    assert re.findall(r"^(\w+):", above, re.M) == ["data", "design", "decision", "privacy"]
    assert "unweighted" in above
    assert max(map(len, f"{above}\n{below}".splitlines())) <= 100
    whole, each = exact.privacy.removeprefix("all questions together: ").split("; ", 1)
    assert f"{whole} for all questions together" in above
    assert each.replace(";", "") in " ".join(below.split())
    assert "missing answers take no part" in below
    assert "each table: differential privacy" in exact._repr_html_()


def test_remarks_on_v_take_a_few_lines_below_the_table(tmp_path):
    tables = {f"q{k}": 500 * (np.arange(6) != k) * np.ones((2, 1), int) for k in range(6)}
    survey = survey_of(tmp_path, tables, [*"ab"], [*"uvwxyz"], dpchisq.Laplace(1))
    _, above, _, below = str(survey).strip().split("\n\n")
    assert len(above.splitlines()) == 4
    assert re.findall(r"for (q\d|\d more):", below) == ["q0", "q1", "q2", "3 more"]
    words = Page(survey, tmp_path).words
    assert all(remark in words for remark in survey.to_frame()["remark"])
