"""The jobs for a laptop and for a bucket, run as their first lines say."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import obikmer
from tests import oracle
from tests.deploy.conftest import PATH
from workflows.laptop import generate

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


def test_the_snakemake_workflow_runs_and_then_takes_in_only_a_new_sample(require, tmp_path):
    require("snakemake")
    generate(tmp_path)
    (tmp_path / "raw").mkdir()

    def run_with(sample):
        for mate in (1, 2):
            shutil.copy(tmp_path / f"biopsy/colon_R{mate}.fq.gz", tmp_path / f"raw/{sample}_R{mate}.fq.gz")
        command = ["snakemake", "--snakefile", WORKFLOWS / "Snakefile", "--cores", "1", "--config"]
        command += ["reads=raw", "host=host.fa", "references=species.fa", "by=record"]
        environment = os.environ | {"PATH": PATH, "XDG_CACHE_HOME": str(tmp_path / "cache")}
        environment.setdefault("OBIKMER_CACHE_DIR", os.path.expanduser("~/.cache/obikmer"))
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return [
            line.split("\t")[:3] for line in (tmp_path / "results/profile.tsv").read_text().splitlines()[1:]
        ]

    assert run_with("a") == [["a", "Alpha", "1"]]
    assert run_with("b") == [["a", "Alpha", "1"], ["b", "Alpha", "1"]]
    assert len(obikmer.open(tmp_path / "results/cohort.idx").log()) == 2
