"""The compile cache never serves stale, damaged or foreign code."""

import os
import subprocess
import sys

import pytest

CALLEE = "from obikmer.kernels.jit import inline\n\n@inline\ndef step(x):\n    return x + {}\n"
KERNEL = """
from obikmer.kernels.jit import kernel
from toy.room.middle import twice

@kernel
def entry(x: int) -> int:
    return twice(x)
"""
MIDDLE = "from obikmer.kernels.jit import inline\n{}\n\n@inline\ndef twice(x):\n    return 2 * {}(x)\n"
SCRIPT = "import logging; logging.basicConfig(level=20); from toy.top import entry; print(entry(1))"
IMPORTS = [
    ("from toy.room.deep.callee import step", "step"),
    ("from toy.room.deep import (\n    callee as other,  # a comment\n)", "other.step"),
    ("import os, toy.room.deep.callee", "toy.room.deep.callee.step"),
    ("if True:\n    from .deep.callee import step", "step"),
    ("from ..room.deep import step", "step"),
]


def make_package(folder, statement, call):
    (folder / "toy/room/deep").mkdir(parents=True)
    for package in ("toy", "toy/room"):
        (folder / package / "__init__.py").touch()
    (folder / "toy/room/deep/__init__.py").write_text("from .callee import step\n")
    (folder / "toy/top.py").write_text(KERNEL)
    (folder / "toy/room/middle.py").write_text(MIDDLE.format(statement, call))
    (folder / "toy/room/deep/callee.py").write_text(CALLEE.format(1))


def run(folder):
    """The kernel's answer, and what was said."""
    places = {"OBIKMER_CACHE_DIR": str(folder / "cache"), "XDG_CACHE_HOME": str(folder / "second")}
    command = [sys.executable, "-B", "-c", SCRIPT]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | places, capture_output=True, text=True, check=True
    )
    return int(done.stdout), done.stderr


@pytest.mark.parametrize(("statement", "call"), IMPORTS)
def test_a_change_to_a_callee_in_a_subpackage_is_compiled(tmp_path, statement, call):
    make_package(tmp_path, statement, call)
    assert run(tmp_path)[0] == 4
    (tmp_path / "toy/room/deep/callee.py").write_text(CALLEE.format(7))
    assert run(tmp_path)[0] == 16


def test_damaged_code_is_compiled_again_and_a_folder_that_others_can_write_to_is_refused(tmp_path):
    make_package(tmp_path, *IMPORTS[0])
    run(tmp_path)
    [file] = (tmp_path / "cache").glob("*/entry-narrow")
    for damage in (lambda: os.truncate(file, 100), lambda: file.chmod(0o666)):
        damage()
        answer, said = run(tmp_path)
        assert (answer, "Compiling" in said) == (4, True)
    assert run(tmp_path) == (4, "")
    (tmp_path / "cache").chmod(0o777)
    answer, said = run(tmp_path)
    assert (answer, "Compiling" in said, "other users can write here" in said) == (4, True, True)
