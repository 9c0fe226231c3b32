"""Both layouts of ntCard's histogram are read, however they were saved since."""

import random
import shutil
import subprocess

import pytest

from obikmer.analysis.ntcard import read_ntcard
from obikmer.errors import InputError

BY_PREFIX = "F1\t170\nF0\t112\n1\t100\n2\t0\n3\t10\n4\t0\n"
SINGLE_FILE = "k\tf\tn\n31\t1\t100\n31\t2\t0\n31\t3\t10\n21\t1\t7\n"


@pytest.mark.parametrize(("text", "totals"), [(BY_PREFIX, (112, 170)), (SINGLE_FILE, (110, 130))])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("separator", "line_end"), [("\t", "\n"), (" ", "\r"), (";", "\r\n\r\n")])
def test_both_layouts(tmp_path, text, totals, encoding, separator, line_end):
    (tmp_path / "h").write_bytes(text.replace("\t", separator).replace("\n", line_end).encode(encoding))
    f0, f1, counts, kmers, _ = read_ntcard(tmp_path / "h", 31)
    assert (f0, f1, counts.tolist(), kmers.tolist()) == (*totals, [1, 3], [100, 10])


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("h", "", "is empty"),
        ("h", ">read\nACGT\n", "line 1: this is not an ntCard histogram"),
        ("h", "F1\t5\nF0\t5\n", "no rows"),
        ("h", BY_PREFIX + "5", "line 7: expected 2 whole numbers, found '5'"),
        ("h", BY_PREFIX + "5\t-1\n", "line 7"),
        ("h", BY_PREFIX + "1\t1\n", "line 7: counts must ascend"),
        ("reads_k31.hist", BY_PREFIX, "for k = 31, not 25"),
        ("h", SINGLE_FILE, "for k = 21, 31, not 25"),
        ("h", None, "cannot read"),
    ],
)
def test_anything_else_is_refused(tmp_path, name, text, reason):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=reason) as refusal:
        read_ntcard(tmp_path / name, 25)
    assert str(refusal.value).startswith(str(tmp_path / name))


@pytest.mark.skipif(not shutil.which("ntcard"), reason="ntcard is not installed")
@pytest.mark.parametrize(("option", "name"), [("-p", "out_k31.hist"), ("-o", "out")])
def test_what_ntcard_writes(tmp_path, option, name):
    (tmp_path / "a.fa").write_text(">a\n" + "".join(random.Random(0).choices("ACGT", k=500_000)) + "\n")
    subprocess.run(["ntcard", "-k31", option, "out", "a.fa"], cwd=tmp_path, check=True, capture_output=True)
    assert read_ntcard(tmp_path / name, 31).f0 == pytest.approx(500_000, rel=0.05)
