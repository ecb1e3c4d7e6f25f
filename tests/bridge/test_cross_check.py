import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dpchisq
import dpchisq_r
from dpchisq_r import Answer, Point, _check, _compare, _counterparts, _embedded
from dpchisq_r.__main__ import main

DATA = Path(__file__).parents[1] / "data"
RECORDED = json.loads((DATA / "compquadform.json").read_text())


def recorded_points(saved):
    for point in saved["points"]:
        ours = float(dpchisq.QuadraticForm(**point["form"]).sf(point["q"]))
        yield Point(point["q"], ours, tuple(Answer(**answer) for answer in point["answers"]))


def test_recorded_compquadform_values():
    points = list(recorded_points(RECORDED))
    assert len(points) == len(_check.FORMS) * len(_check.TAILS)
    for point in points:
        assert point.verdict == "agree", str(point)
        assert min(answer.error for answer in point.support) <= 1e-9


@pytest.mark.parametrize(
    ("answers", "verdict"),
    [
        ([(0.3 + 5e-7, 1e-6)], "agree"),
        ([(0.3 + 5e-6, 1e-6)], "DISAGREE"),
        ([(0.3 + 5e-6, 1e-6), (0.3, 1e-9)], "R differs from R"),
        ([(0.3 + 1e-7, 1e-9), (0.3, 1e-6)], "DISAGREE"),  # A loose bound cannot overrule it.
        ([(0.9, None)], "unchecked"),
    ],
)
def test_each_answer_is_judged_by_its_own_error(answers, verdict):
    point = Point(1.0, 0.3, tuple(Answer(f"m{i}", *a) for i, a in enumerate(answers)))
    assert point.verdict == verdict
    assert dpchisq_r.Comparison((point,)).agrees == (verdict in ("agree", "R differs from R"))
    assert all(str(answer) in str(point) for answer in point.answers)


@pytest.fixture(autouse=True)
def _few_forms(monkeypatch, tmp_path):
    """The whole check runs in `make test-newest`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_check, "RANDOM_FORMS", 4)


def test_check_passes_and_names_who_answered(r, capsys):
    assert main(["check"]) == 0
    printed = capsys.readouterr().out
    assert f"mgcv {_embedded.version('mgcv')}: answered" in printed
    assert "critical values: 18 agree\ntests without noise: 20 agree\npassed" in printed
    report = Path("dpchisq-check.html").read_text()
    assert "<svg" in report
    assert "mantelhaen.test: p.value" in report


@pytest.mark.parametrize("packages", [("mgcv",), _compare.PACKAGES])
def test_check_catches_a_planted_error(r, monkeypatch, capsys, packages):
    right = dpchisq.QuadraticForm.sf
    monkeypatch.setattr(_compare, "PACKAGES", packages)
    monkeypatch.setattr(_check, "FORMS", {"one": _check.FORMS["a normal term"]})
    monkeypatch.setattr(
        dpchisq.QuadraticForm,
        "sf",
        lambda self, q, **k: right(self, q, **k) + 1e-8 * (self.sd > 0),
    )
    assert main(["check"]) == 1
    assert "5 DISAGREE" in capsys.readouterr().out


def test_check_fails_if_a_required_package_is_silent(r, monkeypatch):
    monkeypatch.setattr(_compare, "PACKAGES", ("mgcv",))
    monkeypatch.setattr(_check, "FORMS", {})
    assert main(["check", "--require", "mgcv"]) == 0
    assert main(["check", "--require", "CompQuadForm"]) == 1


def test_a_wrong_critical_value_or_test_is_caught(r, monkeypatch):
    monkeypatch.setattr(_counterparts, "_FAINT", dpchisq.Gaussian.from_scale(0.1))
    monkeypatch.setattr(_counterparts, "_CRITICAL", _counterparts._CRITICAL.replace("- fitted", ""))
    assert {x.verdict for x in _counterparts.classical_pairs()} == {"DISAGREE"}
    wrong = [x.name for x in _counterparts.critical_pairs("mgcv") if x.verdict == "DISAGREE"]
    assert [name[:9] for name in wrong] == ["PrivIndep"] * 9


def test_a_matrix_against_r(r):
    a, cov = (
        np.array([[2, 1, 0], [1, -1, 0], [0, 0, 3]]),
        np.array([[2, 1, 0], [1, 2, 0], [0, 0, 1]]),
    )
    weights = r(
        "Re(eigen(matrix(c(2,1,0,1,-1,0,0,0,3), 3) %*% matrix(c(2,1,0,1,2,0,0,0,1), 3))$values)"
    )
    theirs = _embedded.call("mgcv", "psum.chisq", 20.0, weights, tol=1e-7)[0]
    assert dpchisq.QuadraticForm.from_matrix(a, cov=cov).sf(20) == pytest.approx(theirs, abs=1e-6)
    shifted = dpchisq.QuadraticForm.from_matrix(np.eye(5), np.ones(5), np.diag([1, 2, 3, 4, 0]))
    assert shifted.loc == 1
    assert dpchisq_r.compare(shifted).agrees


def test_check_fails_if_no_package_answers(r, monkeypatch):
    monkeypatch.setattr(_compare, "_answers", lambda *_: [])
    assert main(["check"]) == 1


def test_asymptotic_results_agree_with_r(r):
    noise = dpchisq.Gaussian(0.5, 1e-6)
    table = dpchisq.Release([[520.5, 480, 310], [470, 530.25, 290]], n=2600, noise=noise)
    for result in (
        dpchisq.paper.priv_indep(table),
        dpchisq.paper.priv_gof(table, np.array([[5, 5, 3], [5, 5, 3]]) / 26),
        dpchisq.independence(table, method="asymptotic"),
    ):
        (point,) = dpchisq_r.compare(result).points
        assert (point.ours, point.verdict) == (result.pvalue, "agree")
    with pytest.raises(ValueError, match="asymptotic"):
        dpchisq_r.compare(dpchisq.independence(table))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_any_scale_can_be_compared(r, scale):
    assert dpchisq_r.compare(dpchisq.QuadraticForm(scale * np.array([3, -1, 0, 2]), 2)).agrees


def test_live_compquadform_functions(compquadform):
    arguments = (9.0, [2.0, 2.0], [3, 2], [1.0, 0.5])
    truth = stats.ncx2.sf(4.5, 5, 1.5)
    integral = dpchisq_r.imhof(*arguments)
    assert abs(integral.Qq - truth) < integral.abserr < 1e-5
    davies = dpchisq_r.davies(*arguments, lim=10**6, acc=1e-9)
    assert (davies.Qq, davies.ifault) == (pytest.approx(truth, abs=1e-9), 0)
    assert dpchisq_r.farebrother(*arguments).Qq == pytest.approx(truth, abs=1e-10)
    assert dpchisq_r.liu(*arguments) == pytest.approx(truth)
    with pytest.raises(ValueError, match="whole number"):
        dpchisq_r.davies(1.0, [1.0], [1.5])
    with pytest.raises(ValueError, match="too large"):
        dpchisq_r.imhof(1.0, [1.0], limit=10**8)


def test_live_compquadform_on_the_reference_forms(compquadform):
    for case in json.loads((DATA / "quadform-reference.json").read_text()):
        form = dpchisq.QuadraticForm(case["weights"], case["df"], case["nc"], case["sd"])
        comparison = dpchisq_r.compare(form, [point["q"] for point in case["points"]])
        assert comparison.agrees, f"{case['family']}\n{comparison}"


def test_live_compquadform_is_recorded_with_versions(compquadform, tmp_path):
    assert main(["record", str(tmp_path / "new.json")]) == 0
    saved = json.loads((tmp_path / "new.json").read_text())
    assert saved["versions"]["CompQuadForm"] == _embedded.version("CompQuadForm")
    assert {point.verdict for point in recorded_points(saved)} == {"agree"}


@pytest.mark.parametrize(
    ("situation", "remedy"),
    [
        ("raise ImportError", 'pip install ".[r]"'),
        ("def get_r_home(): return None", "apt-get install r-base-dev"),
        ("def get_r_home(): return 'somewhere'", "holds no R"),
        ("def get_r_home(): return __file__.removesuffix('situation.py')", '"rpy2==3.5.17"'),
    ],
)
def test_a_broken_installation_gives_the_remedy(tmp_path, situation, remedy):
    (tmp_path / "rpy2/library/base/R").mkdir(parents=True)
    (tmp_path / "rpy2/library/base/R/base").touch()
    (tmp_path / "rpy2/__init__.py").touch()
    (tmp_path / "rpy2/situation.py").write_text(situation)
    (tmp_path / "rpy2/robjects.py").write_text("raise OSError('undefined symbol: R_getVar')")
    run = subprocess.run(
        [sys.executable, "-m", "dpchisq_r", "check"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1
    assert remedy in run.stderr
    assert "Traceback" not in run.stderr


def test_a_missing_r_package_gives_the_remedy(r):
    with pytest.raises(dpchisq_r.RUnavailableError, match=r'install.packages\("Absent"\)'):
        _embedded.call("Absent", "imhof")


def test_starting_r_leaves_the_library_path_of_child_processes_alone(r):
    code = """import os, dpchisq_r._embedded as embedded
embedded.require("mgcv")
os.system("echo $LD_LIBRARY_PATH")"""
    path = os.environ.get("LD_LIBRARY_PATH", "") + ":/nowhere"
    environment = os.environ | {"LD_LIBRARY_PATH": path}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == path
