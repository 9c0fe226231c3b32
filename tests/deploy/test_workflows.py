"""The jobs for a laptop and for a bucket, run as their first lines say."""

import subprocess
import sys
from pathlib import Path

from tests import oracle

WORKFLOWS = Path(__file__).parents[2] / "workflows"


def test_the_demo_finds_each_species_where_it_was_put(tmp_path):
    done = subprocess.run([sys.executable, WORKFLOWS / "laptop.py", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (alpha,) = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("Alpha")]
    assert min(map(float, alpha[:3])) > 0.95
    assert alpha[3:5] == ["0.00", "0.00"]
    assert "left 3,000 of the biopsy's 4,000 reads" in done.stdout
    for picture in ("distances.png", "pcoa.png", "spectra.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


def test_an_index_grown_in_a_bucket_holds_every_batch(study):
    study.upload(samples=2)
    batches = [f"{study.reads}/s0.fa", f"{study.reads}/s1.fa"]
    matrix = study.run(sys.executable, WORKFLOWS / "bucket.py", study.index, *batches)
    assert matrix.splitlines()[0].split("\t") == ["sample", "s0", "s1"]
    assert study.dump() == oracle.table(study.columns)
