"""The compile cache never serves stale, damaged or foreign code."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from obikmer.kernels.cache import PORTABLE_PROCESSOR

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


def run(folder, script=SCRIPT, **variables):
    """The kernel's answer, and what was said."""
    places = {"OBIKMER_CACHE_DIR": str(folder / "cache"), "XDG_CACHE_HOME": str(folder / "second")}
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | places | variables, capture_output=True, text=True, check=True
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


def test_a_file_that_changes_after_its_import_puts_no_old_code_under_the_new_name(tmp_path):
    make_package(tmp_path, *IMPORTS[0])
    upgrade = f"open('toy/room/deep/callee.py', 'w').write({CALLEE.format(7)!r})"
    assert run(tmp_path, SCRIPT.replace("print(", f"{upgrade}; print("))[0] == 4
    assert run(tmp_path)[0] == 16


def test_a_relative_folder_is_used_even_after_a_change_of_directory(tmp_path):
    make_package(tmp_path, *IMPORTS[0])
    run(tmp_path, SCRIPT.replace("print(", "import os; os.chdir('toy'); print("), OBIKMER_CACHE_DIR="here")
    assert len(list(tmp_path.glob("here/*/entry-narrow"))) == 1


def test_code_for_another_processor_with_the_same_features_is_not_loaded(tmp_path):
    make_package(tmp_path, *IMPORTS[0])
    run(tmp_path)
    other = "from llvmlite import binding; binding.get_host_cpu_name = lambda: 'generic'; "
    assert "Compiling" in run(tmp_path, other + SCRIPT)[1]


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to be another user too")
def test_portable_code_that_root_wrote_serves_another_user_read_only():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (folder := Path(name)).chmod(0o755)
        make_package(folder, *IMPORTS[0])
        run(folder, NUMBA_CPU_NAME=PORTABLE_PROCESSOR, NUMBA_CPU_FEATURES="")
        (folder / "cache").chmod(0o755)
        (folder / "second").mkdir()
        os.chown(folder / "second", 10001, 10001)
        # The interpreter may lie where this user cannot read, so a first kernel imports all that it needs.
        stranger = (
            "import os, tempfile, numba; numba.njit(lambda x: 2 * x + 1)(1); "
            "from obikmer.kernels import jit, sources; from toy import top; "
            "sources.source_digest('toy.top', top.__file__); os.setuid(10001); "
        )
        assert run(folder, stranger + SCRIPT) == (4, "")
        (folder / "toy/room/deep/callee.py").write_text(CALLEE.format(7))
        answer, said = run(folder, stranger + SCRIPT)
        assert (answer, "lacks some kernels" in said) == (16, True)
        assert run(folder, stranger + SCRIPT) == (16, "")
