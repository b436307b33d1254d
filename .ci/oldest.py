"""Prints pip constraints that hold each of the product's dependencies to its declared lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["swmm"]:
    if bound := re.match(r"([\w-]+)[>=]=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
