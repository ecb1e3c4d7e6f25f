"""Runs the examples in the docstrings, the README and the manual."""

import doctest
import importlib
import io
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dpchisq
import dpchisq_r
import shown
from dpchisq import _core

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["dpchisq"] + [
    module.name
    for module in pkgutil.walk_packages(dpchisq.__path__, "dpchisq.")
    if not module.name.endswith(("__main__", "_core"))
]


@pytest.fixture(autouse=True)
def _in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def failures(modules):
    names = {"dpchisq": dpchisq, "dpchisq_r": dpchisq_r}
    results = [doctest.testmod(importlib.import_module(x), extraglobs=names) for x in modules]
    assert sum(result.attempted for result in results) > len(modules) / 2
    return sum(result.failed for result in results)


def test_docstrings():
    assert failures(MODULES) == 0


def test_docstrings_that_need_r(r):
    assert failures(["dpchisq_r._compare", "dpchisq_r._convert", "dpchisq_r._embedded"]) == 0


def test_docstrings_that_need_compquadform(compquadform):
    assert failures(["dpchisq_r._compquadform"]) == 0


def test_every_public_name_has_an_example():
    public = [getattr(module, x) for module in (dpchisq, dpchisq_r) for x in module.__all__]
    public += [
        x
        for name, x in vars(dpchisq.paper).items()
        if getattr(x, "__module__", "") == "dpchisq.paper" and not name.startswith("_")
    ]
    assert [x.__name__ for x in public if ">>>" not in (x.__doc__ or "")] == []


@pytest.mark.parametrize("name", ["my-records", "published-table", "simulation"])
def test_notebook(name):
    cells = json.loads((ROOT / "docs" / "notebooks" / f"{name}.ipynb").read_text())["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    exec("\n".join("".join(cell["source"]) for cell in code), {})
    plt.close("all")


@pytest.mark.filterwarnings("ignore:The default value is currently signed=False")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, request, monkeypatch):
    """Of the shell blocks, those that start with dpchisq run. Seeded numbers are those of AVX2."""
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
    if as_shown := "avx2" in _core.instruction_sets():
        monkeypatch.setenv("DPCHISQ_SIMD", "avx2")
        request.addfinalizer(partial(_core.cap_instruction_set, dpchisq.instruction_set()))
        _core.cap_instruction_set("avx2")
    names, outputs = {}, {}
    for example in shown.examples(page):
        language, code = example["language"], example["code"]
        if language == "sh" and code.startswith("dpchisq"):
            script = f'dpchisq() {{ "{sys.executable}" -m dpchisq "$@"; }}\n{code}'
            outputs[example] = subprocess.check_output(["bash", "-ec", script], text=True)
        elif language == "json":
            Path("shown.json").write_text(code)
            assert dpchisq.Release.load("shown.json").n == 4526
        elif language == "r":
            outputs[example] = request.getfixturevalue("run_in_r")(code)
        elif language == "python":
            if "dpchisq_r" in code:
                request.getfixturevalue("r")
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, os.fspath(page), "exec"), names)
            outputs[example] = printed.getvalue()
    plt.close("all")
    shown.check(page, outputs, numbers=as_shown)


@pytest.mark.parametrize("printed", ["p-value = 0.031", "p-value <= 0.029", "p-value = 0.029 1"])
def test_a_page_that_shows_something_else_fails(printed):
    shown.assert_shown("p-value =  0.0291", "p-value = 0.029\n")
    with pytest.raises(AssertionError):
        shown.assert_shown(printed, "p-value = 0.029\n")
