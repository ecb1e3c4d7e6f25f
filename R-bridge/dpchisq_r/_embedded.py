"""The embedded R. This is the only module that imports rpy2."""

from __future__ import annotations

import functools
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_INSTALL_R = (
    "Install R (on Debian or Ubuntu: apt-get install r-base-dev r-cran-mgcv), or set R_HOME"
)
_INSTALL_RPY2 = 'pip install ".[r]"'
_one_thread = threading.RLock()
_CALL = """function(package, name, ...) {
  tryCatch(suppressWarnings(getExportedValue(package, name)(...)), error = identity)
}"""


class RUnavailableError(ImportError):
    """R, rpy2 or an R package is missing or unusable. The message says how to mend that.

    Examples
    --------
    >>> issubclass(dpchisq_r.RUnavailableError, ImportError)
    True
    """


@functools.cache
def robjects() -> Any:
    try:
        import rpy2.situation
    except ImportError:
        first = "" if shutil.which("R") else f"{_INSTALL_R}. Then, "
        raise RUnavailableError(
            f"rpy2 is not installed. {first}{'in' if first else 'In'} a clone of dpchisq, run: "
            f"{_INSTALL_RPY2}"
        ) from None
    home = rpy2.situation.get_r_home()
    if not home:
        raise RUnavailableError(f"R was not found. {_INSTALL_R}")
    # R ends the whole process if it starts without its base package.
    if not os.path.isfile(os.path.join(home, "library", "base", "R", "base")):
        raise RUnavailableError(
            f"R_HOME is {home}, which holds no R. Unset it, or set it to what `R RHOME` prints"
        )
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        import rpy2.robjects
    except Exception as error:  # The loader's errors have many classes.
        raise RUnavailableError(
            f"rpy2 cannot load this R ({error}). It may be too new for it, or built for another; "
            'run: pip install --force-reinstall --no-cache-dir "rpy2==3.5.17"'
        ) from error
    finally:
        # rpy2 exports R's library path, which can make a child Python load the wrong libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if libraries is not None:
            os.environ["LD_LIBRARY_PATH"] = libraries
    return rpy2.robjects


@contextmanager
def in_r() -> Iterator[None]:
    """Holds R, which serves one thread at a time, with rpy2's own conversion rules in force.

    The caller's rules may turn R's values into NumPy's, and a new thread has none.
    """
    with _one_thread:
        r = robjects()
        with r.conversion.localconverter(r.default_converter):
            yield


@functools.cache
@in_r()
def function(code: str) -> Any:
    return robjects().r(code)


@in_r()
def version(package: str) -> str | None:
    """The version of an R package, or None if it cannot be loaded."""
    found = function(
        "function(p) if (requireNamespace(p, quietly = TRUE)) format(utils::packageVersion(p))"
    )(package)
    return None if found is robjects().NULL else str(found[0])


@functools.cache
def require(package: str) -> None:
    if version(package) is None:
        raise RUnavailableError(
            f"the R package {package} is not installed; run: Rscript -e "
            f"'install.packages(\"{package}\")'"
        )


def to_r(value: Any) -> Any:
    """Dicts and lists become R lists; arrays and single values become vectors."""
    r = robjects()
    if value is None:
        return r.NULL
    if isinstance(value, r.rinterface.Sexp):
        return value
    if isinstance(value, dict):
        return r.ListVector([(name, to_r(item)) for name, item in value.items()])
    if isinstance(value, list):
        return function("list")(*map(to_r, value))
    array = np.ravel(value)
    vector = {"U": r.StrVector, "b": r.BoolVector}.get(array.dtype.kind, r.FloatVector)
    return vector(array.tolist())


@in_r()
def call(package: str, name: str, *arguments: Any, **keywords: Any) -> Any:
    """Call an R function. Its warnings are dropped, and its errors become ValueError."""
    require(package)
    result = function(_CALL)(
        package, name, *map(to_r, arguments), **{k: to_r(v) for k, v in keywords.items()}
    )
    if "error" in result.rclass:
        raise ValueError(f"{package}::{name}: {result.rx2('message')[0]}")
    return result


@in_r()
def values(result: Any, name: str) -> tuple[float, ...]:
    return tuple(map(float, result.rx2(name)))


def field(result: Any, name: str) -> float:
    return values(result, name)[0]
