"""Prints groups of requirements from pyproject.toml: "build", "run", or the name of an extra.

With --oldest, each lower bound becomes an exact version.
"""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
groups = settings["project"]["optional-dependencies"] | {
    "build": settings["build-system"]["requires"],
    "run": settings["project"]["dependencies"],
}
for name in sys.argv[1:]:
    if name != "--oldest":
        for requirement in groups[name]:
            versions, _, marker = requirement.partition("; ")
            versions = versions.replace(">=", "==") if "--oldest" in sys.argv else versions
            print(versions + f";{marker}" * bool(marker))  # One word, for the shell.
