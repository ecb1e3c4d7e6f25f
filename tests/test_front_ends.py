"""Python, the command line and R give the same for each of the cases."""

import contextlib
import io
import json
import re
import warnings
from pathlib import Path

import pytest

import dpchisq
from cases import CASES, PYTHON, R, write_files
from dpchisq._cli import main
from dpchisq._hypotheses.sample import release_or_groups
from dpchisq._inference.registry import TESTS
from dpchisq._release.files import load_any

IN_R = """
keep <- function(file, value) {
  value <- tryCatch(value, error = function(problem) paste("error:", conditionMessage(problem)))
  if (inherits(value, "htest")) value <- sprintf('{"pvalue": %.17g}', value$p.value)
  if (is.character(value)) writeLines(value, file) else write_release(value, file)
}
"""
pytestmark = pytest.mark.filterwarnings("ignore:the rows are not weighted")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("cases"))
    return folder


def read(text):
    """An error's message, a p-value, or releases."""
    if text.startswith("error:"):
        return text
    saved = json.loads(text)
    return saved["pvalue"] if "pvalue" in saved else load_any("the reply", text.encode())


def in_python(case):
    names = {}
    exec(PYTHON, names)
    try:
        with warnings.catch_warnings(action="ignore", category=dpchisq.ApproximationWarning):
            found = eval(case.python, names)
    except (ValueError, TypeError) as error:
        return f"error: {error}"
    return getattr(found, "pvalue", found)


def on_the_command_line(case):
    words = [*case.command.split(), "--json"]
    words += ["--epsilon=1e9", "--discrete"] * (words[0] == "release" and "--noisy" not in words)
    words += ["--method=asymptotic"] * (case.expected is None)
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="ignore", category=dpchisq.ApproximationWarning),
        pytest.raises(SystemExit),
    ):
        main(words)
    return read(out.getvalue() or err.getvalue().splitlines()[-1])


def check(name, found):
    case = CASES[name]
    if isinstance(case.expected, str):
        assert re.search(case.expected, str(found)), name
        assert not dpchisq.Budget.load("ledger.json").spent
        return
    assert not isinstance(found, str), (name, found)
    if case.expected is None:
        assert 0 < found == pytest.approx(in_python(case), rel=1e-12), name
        return
    own, usual = release_or_groups(found), release_or_groups(in_python(case))
    assert own.tables.squeeze().tolist() == case.expected, name
    assert (own.noise, own.n.tolist(), own.labels) == (usual.noise, usual.n.tolist(), usual.labels)
    for release, expected in zip(own.releases, usual.releases, strict=True):
        assert (release.fixed, release.stages) == (expected.fixed, expected.stages), name
    assert case.says in own.privacy, name


@pytest.mark.parametrize("front_end", [in_python, on_the_command_line])
@pytest.mark.parametrize("name", CASES)
def test_a_case(name, front_end, folder, monkeypatch):
    monkeypatch.chdir(folder)
    check(name, front_end(CASES[name]))


def test_every_case_in_r(run_in_r, folder, monkeypatch):
    monkeypatch.chdir(folder)
    calls = "".join(f'keep("{k}.out", {case.r})\n' for k, case in enumerate(CASES.values()))
    run_in_r(R + IN_R + calls)
    for k, name in enumerate(CASES):
        check(name, read(Path(f"{k}.out").read_text()))


def test_each_test_that_has_a_command_has_a_case():
    assert {name for name, entry in TESTS.items() if entry.takes.variables} <= {*CASES}
