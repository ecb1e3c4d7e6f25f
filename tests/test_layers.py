import ast
import subprocess
import sys
from pathlib import Path

import dpchisq

PACKAGE = Path(dpchisq.__file__).parent
LAYERS = [
    "_base",
    "_core",
    "_kernels",
    "_privacy",
    "_inference",
    "paper",
    "_planning",
    "_io",
    "_cli",
]


def imports():
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((name, (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_go_downward_but_for_the_plot_methods():
    upward = {
        (name, ".".join(target[1:3]))
        for name, target in imports()
        if target[0] == "dpchisq" and len(target) > 1 and (own := name.split(".")[0]) in LAYERS
        if LAYERS.index(target[1]) > LAYERS.index(own)
    }
    assert upward == {("_inference.result", "_io.plots"), ("_planning.results", "_io.plots")}


def test_one_module_imports_opendp_and_none_imports_r():
    foreign = ("opendp", "rpy2", "dpchisq_r")
    found = {(name, target[0]) for name, target in imports() if target[0] in foreign}
    assert found == {("_privacy.mechanism", "opendp")}


def test_importing_loads_only_numpy_and_the_core():
    code = """import sys, numpy
before = set(sys.modules)
import dpchisq
print(*{name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) - {"numpy"} == {"dpchisq"}
