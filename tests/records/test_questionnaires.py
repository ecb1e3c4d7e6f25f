"""Surveys as people hold them: codebooks of survey tools, kinds of question, and the report."""

import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dpchisq
from dpchisq import Budget, Question
from dpchisq._presentation.text import rounded_up

FAINT = dpchisq.DiscreteLaplace(1e3)
MOODS = ["low", "mid", "high"]


def exact(data, questions, against, **options):
    options |= {"method": "monte-carlo", "n_resamples": 999, "rng": 0}
    return dpchisq.survey(
        data, questions, against=against, budget=Budget(1e6), noise=FAINT, **options
    )


def people(rng, n=3000):
    sex, school = rng.integers(2, size=n), rng.integers(3, size=n)
    return pd.DataFrame(
        {
            "sex": np.array(["F", "M"])[sex],
            "school": np.array(["short", "medium", "long"])[school],
            "mood": np.array(MOODS)[rng.binomial(2, 0.55 - 0.15 * sex + 0.08 * school)],
        }
    )


def test_redcap_and_free_text(inputs, tmp_path):
    with pytest.warns(UserWarning, match="skipped: id"):
        book = dpchisq.read_codebook(inputs / "redcap_dictionary.csv")
    assert book == {"team": ["1", "2"], "rating": ["1", "2", "3"]}
    with pytest.warns(UserWarning, match="skipped: id"):
        book = dpchisq.read_codebook(inputs / "codebook_free_text.csv")
    assert (book["team"], book["team"].wording) == (["red", "blue"], "Team")
    (path := tmp_path / "book.csv").write_text("column,category\nnotes,NA\ntea,y|n\n")
    with pytest.warns(UserWarning, match="skipped: notes"):
        assert list(dpchisq.read_codebook(path)) == ["tea"]
    path.write_text(
        'Variable / Field Name,Field Type,Field Label,"Choices, Calculations, OR Slider Labels"\n'
        'go,checkbox,<b>How?</b>,"1, Bus, or tram | 2, Bike"\nok,yesno,Well?,\n'
    )
    wording = {name: x.wording for name, x in dpchisq.read_codebook(path).items()}
    assert wording == {"go___1": "How? : Bus, or tram", "go___2": "How? : Bike", "ok": "Well?"}


def test_an_xlsform(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "survey": [
            ["type", "name", "label::English"], ["begin group", "g", ""], ["text", "who", "Name"],
            ["select_one s", "sex", "Your sex"], ["select_multiple t", "travel",
            "How do you travel?"],
        ],
        "choices": [["list_name", "name", "label"], ["s", 1, "F"], ["s", 2, "M"], ["t", "bus", ""],
        ["t", "car", ""]],
    }  # fmt: skip
    for title, rows in sheets.items():
        list(map(book.create_sheet(title).append, rows))
    book.save(tmp_path / "form.xlsx")
    with pytest.warns(UserWarning, match="skipped: who"):
        questions = dpchisq.read_codebook(tmp_path / "form.xlsx")
    data = {"sex": ["1", "2", "2", "2"], "travel": ["bus car", "car", "bus", None]}
    result = exact(data, questions, "sex", missing="drop")
    assert result.releases["travel: car"].counts.tolist() == [[1, 0], [1, 1]]
    assert "How do you travel?: bus" in str(result)


def test_each_option_is_a_question_and_is_charged_as_one(inputs, cli):
    flags = "--against sex=F,M --question travel=bus,bike,car --multiple travel --epsilon 3000"
    assert not cli(f"survey {inputs / 'multi_select.csv'} {flags} --save s.json").status
    saved = dpchisq.load_survey("s.json").releases
    assert {name: x.counts[:, 0].tolist() for name, x in saved.items()} == {
        "travel: bus": [1, 1], "travel: bike": [1, 1], "travel: car": [1, 1],
    }  # fmt: skip
    assert [x.noise.epsilon for x in saved.values()] == pytest.approx([1000] * 3)


def test_an_option_counts_once_and_may_hold_a_separator():
    book = {"sex": ["F", "M"], "go": Question(["bus", "on foot, slowly"], multiple=True)}
    data = {"sex": ["F", "M"], "go": ["bus;Bus", "on foot, slowly, bus"]}
    counts = [x.counts.tolist() for x in exact(data, book, "sex").releases.values()]
    assert counts == [[[1, 0], [1, 0]], [[0, 1], [1, 0]]]
    with pytest.raises(ValueError, match="'boat'"):
        exact(data | {"go": ["bus", "bus|boat"]}, book, "sex")
    with pytest.raises(ValueError, match="must be a question"):
        exact(data, book, "go")


def test_ordered_questions_get_the_test_of_trend_and_a_direction(tmp_path):
    data = people(np.random.default_rng(0))
    book = {"sex": ["F", "M"], "school": ["short", "medium", "long"], "mood": MOODS}
    result = exact(data, book, ["sex", "school"], ordered=["mood", "school"])
    frame = result.to_frame()
    assert frame["direction"].tolist() == ["M toward low", "long toward high"]
    r = np.corrcoef(data["sex"] == "M", data["mood"].map(MOODS.index))[0, 1]
    assert frame["statistic"].iloc[0] == pytest.approx(len(data) * r**2, rel=1e-4)
    result.save(tmp_path / "s.json")
    assert dpchisq.load_survey(tmp_path / "s.json").to_frame()["test"].tolist() == ["trend"] * 2
    unordered = exact(data, book, ["sex", "school"], ordered=["mood"], missing="category")
    assert unordered.to_frame()["test"].tolist() == ["trend", "independence"]


def test_the_report_stands_alone_and_keeps_text_as_text(cli):
    nasty = '<script>alert("$x^$")</script>'
    book = {"sex": ["F", "M"], "mood": Question(MOODS, wording=nasty, ordered=True)}
    data = people(np.random.default_rng(0))
    dpchisq.survey(data, book, against="sex", budget=Budget(10 / 3)).save("s.json")
    assert not cli("survey s.json --report r.html").status
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    with open("r.html", encoding="utf-8") as page:
        parser.feed(page.read())
    assert nasty in words
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert not {"src", "href"} & {name for _, attributes in tags for name in attributes}
    assert re.search(r"epsilon = 3\.34;.*linear trend", " ".join(words))
    assert "end the name in .html" in cli("survey s.json --report r.txt").err


@pytest.mark.parametrize(
    ("exact_words", "shown"),
    [
        ("epsilon = 0.1, delta = 1e-06", "epsilon = 0.1, delta = 1e-06"),
        ("epsilon = 1.0000001; rho = 0.01231", "epsilon = 1.01; rho = 0.0124"),
        ("epsilon = 1234, of scale 6.66667", "epsilon = 1.24e+03, of scale 6.67"),
    ],
)
def test_a_guarantee_is_rounded_upward(exact_words, shown):
    assert rounded_up(exact_words) == shown


def test_groups_are_drawn_as_rates_and_tables_as_residuals():
    counts = {"new": {"sold": 170, "left": 1830}, "old": {"sold": 90, "left": 1910}}
    figure = dpchisq.homogeneity(dpchisq.privatize_groups(counts, FAINT)).plot(Figure())
    rates = figure.axes[1]
    assert rates.lines[0].get_xdata() == pytest.approx([0.085, 0.045])
    assert 'share of "sold"' in rates.get_xlabel()
    table = dpchisq.privatize(pd.DataFrame(counts).rename_axis(index="sale", columns="page"), FAINT)
    result = dpchisq.independence(table)
    figure = result.plot(Figure())
    np.testing.assert_allclose(figure.axes[1].collections[0].get_array(), result.residuals)
    assert "sale by page" in figure.get_suptitle()
