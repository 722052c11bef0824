"""Print the oldest versions that pyproject.toml allows, for pip to install."""

import itertools
from pathlib import Path

import tomllib

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())[
    "project"
]
extras = project["optional-dependencies"]
for_users = (
    extras[name] for name in ("excel", "parquet", "plot", "parallel", "selection")
)
for requirement in itertools.chain(project["dependencies"], *for_users):
    print(requirement.replace(">=", "=="))
