"""Imports of optional dependencies."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra of the package brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. In a clone of dpchisq, install it with: "
            f'pip install ".[{extra}]"'
        ) from error
