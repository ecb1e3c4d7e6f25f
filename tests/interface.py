"""The names that the manual shows, which later versions must keep.

python tests/interface.py adds them to tests/data/interface.json. A name that is there stays.
"""

import inspect
import json
import re
from pathlib import Path

import dpchisq
import dpchisq_r
from dpchisq._cli import program

ROOT = Path(__file__).parents[1]


def _parameters(function):
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


def _r_functions():
    package = ROOT / "R-bridge/package"
    code = "".join(path.read_text() for path in (package / "R").glob("*.R"))
    exported = re.findall(r"export\((.*)\)", (package / "NAMESPACE").read_text())
    for name in [*", ".join(exported).split(", "), "test_settings"]:
        formals = re.search(rf"^{name} <- function\((.*?)\) [{{\w]", code, re.DOTALL | re.MULTILINE)
        yield f"R {name}", re.findall(r"(?:^|,)\s*(\w[\w.]*)", re.sub(r"\(.*?\)+", "", formals[1]))


def offered():
    """Each public name, with its arguments in their order and then its members."""
    found = dict(_r_functions())
    for module in dpchisq, dpchisq.paper, dpchisq_r:
        for name in module.__all__:
            value = getattr(module, name)
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
            members = sorted(members - {*dir(ImportError)}) if inspect.isclass(value) else []
            found[f"{module.__name__}.{name}"] = list(dict.fromkeys(_parameters(value) + members))
    commands = program().commands
    flags = {flag for x in commands.values() for y in x.params for flag in y.opts if "--" in flag}
    return found | {"commands": sorted(commands), "flags": sorted(flags)}


def shown():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "".join(page.read_text() for page in pages if page.stem != "architecture")
    code = " ".join(re.findall(r"```(?:python|sh|r)\n.*?```|`[^`\n]+`", text, re.DOTALL))
    words = {*re.findall(r"[\w-]+", code), *re.findall(r"[\w.]+", code), "test_settings"}
    return {
        name: " ".join(x for x in parts if x in words and not x.startswith("_"))
        for name, parts in sorted(offered().items())
        if name.islower() * name.isalpha() or re.split(r"[ .]", name)[-1] in words
    }


if __name__ == "__main__":
    path, new = ROOT / "tests/data/interface.json", shown()
    pinned = json.loads(path.read_text())
    for name, parts in offered().items():
        if name in pinned or name in new:
            kept = f"{pinned.get(name, '')} {new.get(name, '')}".split()
            pinned[name] = " ".join(sorted({*kept}, key=parts.index))
    path.write_text(json.dumps(dict(sorted(pinned.items())), indent=1) + "\n")
