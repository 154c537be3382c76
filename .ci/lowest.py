"""Print pip constraints that hold each dependency at the lowest version that `pyproject.toml` allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["formats"], *extras["test"]):
    if floor := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)[^;]*(.*)", requirement):
        print(f"{floor[1]}=={floor[2]}{floor[3]}")
