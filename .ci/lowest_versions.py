"""Prints each lower bound of pyproject.toml as an exact version, for pip's --constraint."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = (x for name, own in project["optional-dependencies"].items() if name not in ("dev", "test") for x in own)
for requirement in sorted({*project["dependencies"], *extras}):
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no lower bound")
    print(requirement.replace(">=", "=="))
