"""The declared dependencies. As a program, it prints constraints that hold each at its floor."""

import re
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
# The extras that users install. The others are for working on obikmer.
USER_EXTRAS = ("plot", "pandas", "dashboard", "serve", "slurm", "kubernetes", "gcs", "azure")


def requirements(extras):
    return PROJECT["dependencies"] + [
        line for extra in extras for line in PROJECT["optional-dependencies"][extra]
    ]


def name_of(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def floor_of(requirement):
    floor = re.search(r">=\s*([\w.]+)", requirement.partition(";")[0])
    return floor and floor[1]


if __name__ == "__main__":
    for requirement in requirements(USER_EXTRAS):
        print(f"{name_of(requirement)}=={floor_of(requirement)}")
