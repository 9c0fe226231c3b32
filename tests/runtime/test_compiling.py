"""Other processes fill the cache with what a command then loads."""

import os
import subprocess
import sys

import pytest

MODULE = "obikmer.kernels.ordering"


def python(folder, script):
    environment = os.environ | {"OBIKMER_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", f"import logging; logging.basicConfig(level=20)\n{script}"]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


LOAD = f"""
import {MODULE}
from obikmer.kernels import cache, jit
for variants in jit.DECLARED[{MODULE!r}]:
    for one in variants:
        cache.compile_or_load(one.dispatcher(), one.signature(), one.name)
"""


@pytest.mark.parametrize("portable", [False, True])
def test_what_is_compiled_beforehand_is_loaded_at_every_width(tmp_path, portable):
    script = f"from obikmer.runtime.compiling import *; compile_modules([{MODULE!r}], 2, portable={portable})"
    assert python(tmp_path / "cache", script).stderr == ""
    assert python(tmp_path / "cache", LOAD).stderr == ""
    assert (tmp_path / "cache").stat().st_mode & 0o777 == (0o755 if portable else 0o700)


def test_every_kernel_of_the_package_is_listed():
    from pathlib import Path

    import obikmer
    from obikmer.runtime.compiling import all_modules

    package = Path(obikmer.__file__).parent
    files = [file for file in package.rglob("*.py") if "\n@kernel\n" in file.read_text()]
    names = {".".join(file.relative_to(package.parent).with_suffix("").parts) for file in files}
    assert MODULE in names
    assert names <= set(all_modules())


def test_a_folder_that_cannot_hold_kernels_is_named(tmp_path):
    (tmp_path / "file").touch()
    done = python(
        tmp_path / "file/below",
        "from obikmer.cli import main; import sys; sys.argv[1:] = ['compile']; main()",
    )
    assert (done.returncode, "file/below cannot hold compiled kernels" in done.stderr) == (1, True)
