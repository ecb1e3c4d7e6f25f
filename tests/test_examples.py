"""Runs the examples in the docstrings, the README and the manual."""

import doctest
import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dpchisq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["dpchisq"] + [
    module.name
    for module in pkgutil.walk_packages(dpchisq.__path__, "dpchisq.")
    if not module.name.endswith(("__main__", "_core"))
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_docstrings():
    results = [
        doctest.testmod(importlib.import_module(name), extraglobs={"dpchisq": dpchisq})
        for name in MODULES
    ]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 40


@pytest.mark.filterwarnings("ignore:The default value is currently signed=False")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, request):
    """Of the shell blocks, those that start with dpchisq run."""
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "sh"):
        if block.startswith("dpchisq"):
            prelude = f'dpchisq() {{ "{sys.executable}" -m dpchisq "$@"; }}\n'
            subprocess.run(["bash", "-ec", prelude + block], check=True)
    for block in blocks(page, "json"):
        Path("shown.json").write_text(block)
        assert dpchisq.Release.load("shown.json").n == 4526
    for block in blocks(page, "r"):
        request.getfixturevalue("r")
        os.mkdir("library")
        r_settings = os.environ | {"RETICULATE_PYTHON": sys.executable}
        subprocess.run(
            ["R", "CMD", "INSTALL", "-l", "library", ROOT / "R-bridge/package"], check=True
        )
        script = f'.libPaths(c("library", .libPaths()))\n{block}'
        subprocess.run(["Rscript", "-"], input=script, text=True, env=r_settings, check=True)
    code = "".join(blocks(page, "python"))
    if "dpchisq_r" in code:
        request.getfixturevalue("r")
    exec(compile(code, os.fspath(page), "exec"), {})
    plt.close("all")
