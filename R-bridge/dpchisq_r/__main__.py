"""Cross-checks dpchisq against R."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from dpchisq_r._check import check, record
from dpchisq_r._compare import PACKAGES


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m dpchisq_r", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    checking = commands.add_parser(
        "check", help="compare with R; exit 1 on a disagreement or no answer"
    )
    checking.add_argument("--report", type=Path, default=Path("dpchisq-check.html"), metavar="FILE")
    checking.add_argument(
        "--require", action="append", default=[], choices=PACKAGES, help="fail unless it answers"
    )
    commands.add_parser("record", help="write CompQuadForm's answers for the tests").add_argument(
        "file", nargs="?", type=Path, default=Path("tests/data/compquadform.json")
    )
    given = parser.parse_args(arguments)
    try:
        if given.command == "check":
            return 0 if check(given.report, given.require) else 1
        record(given.file)
    except (ImportError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
