import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import dpchisq
from dpchisq import _core
from dpchisq_r import RUnavailableError, _embedded

ROOT = Path(__file__).parents[1]
os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=_core.instruction_sets())
def each_instruction_set(request):
    """Runs a test once on each instruction set that this machine has."""
    default = dpchisq.instruction_set()
    _core.cap_instruction_set(request.param)
    yield request.param
    _core.cap_instruction_set(default)


@pytest.fixture
def no_noise_drawn(monkeypatch):
    """Fails a test in which release noise is drawn."""
    for sampler in "add_noise", "add_zero_sum_noise":
        monkeypatch.setattr(
            f"dpchisq._privacy.orders.{sampler}", lambda *_, **__: pytest.fail("noise was drawn")
        )


def _need(package, otherwise):
    try:
        _embedded.require(package)
    except RUnavailableError as error:
        otherwise(str(error))
    return _embedded.robjects().r


@pytest.fixture
def r():
    """Evaluates R code. Where DPCHISQ_REQUIRE_R is set, a missing R or mgcv is a failure."""
    return _need("mgcv", pytest.fail if os.environ.get("DPCHISQ_REQUIRE_R") else pytest.skip)


@pytest.fixture
def run_in_r(r):
    """Runs a script with the R package, which is compiled once for each state of its source."""
    sources = [x for folder in ("cpp", "R-bridge/package") for x in (ROOT / folder).rglob("*")]
    staged = [ROOT / "R-bridge/package/src" / x for x in ("cpp", "xsimd")]
    sources = sorted(x for x in sources if x.is_file() and not {*staged} & {*x.parents})
    digest = hashlib.sha256(b"".join(x.read_bytes() for x in sources) + shutil.which("R").encode())
    library = ROOT / "build/r-libraries" / digest.hexdigest()[:16]
    library.mkdir(parents=True, exist_ok=True)
    with FileLock(library / "lock"):
        if not (library / "dpchisq/DESCRIPTION").exists():
            copy = shutil.copytree(
                ROOT / "R-bridge/package", library / "source", dirs_exist_ok=True
            )
            subprocess.run(["sh", ROOT / "R-bridge/stage", copy], check=True)
            subprocess.run(["R", "CMD", "INSTALL", "-l", library, copy], check=True)
            shutil.rmtree(copy)

    def run(code):
        script = f'.libPaths(c("{library}", .libPaths()))\n{code}'
        settings = os.environ | {"RETICULATE_PYTHON": sys.executable}
        return subprocess.check_output(["Rscript", "-"], input=script, text=True, env=settings)

    return run


@pytest.fixture
def command_line(capsys):
    """Runs it on some words. It gives the status, and all that was printed."""
    from dpchisq._cli import main

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, words)])
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def compquadform():
    required = os.environ.get("DPCHISQ_REQUIRE_COMPQUADFORM")
    return _need("CompQuadForm", pytest.fail if required else pytest.skip)
