import json
from pathlib import Path

from interface import offered

ROOT = Path(__file__).parents[1]


def test_all_that_was_released_is_still_offered():
    released = json.loads((ROOT / "tests/data/interface.json").read_text())
    assert len(released) > 500
    assert set(released) - set(offered(ROOT)) == set()
