"""Writing the files of a study, and seeing what samples they make."""

import gzip
import logging
import zlib
from pathlib import Path
from typing import NamedTuple

import pytest

from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.samples.sheet_files import as_sheet
from tests.seqio.bam_files import bam, bam_record

ILLUMINA = "M7:{run}:FC:1:11:{read}:5 {mate}:N:0:ACGT"


class Grouped(NamedTuple):
    samples: dict[str, str]  # the names of each sample's files, sorted and with spaces between
    warnings: str


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the files that a string names. Those joined by + have the read ids of mates."""
    monkeypatch.chdir(tmp_path)

    def write(files, header=ILLUMINA):
        paths = []
        for mates in files.split():
            for mate, name in enumerate(mates.split("+"), 1):
                ids = [header.format(run=zlib.crc32(mates.encode()), read=n, mate=mate) for n in (1, 2, 3)]
                if ".bam" in name:
                    content = bam([bam_record("r", "ACGT")])
                elif ".gbff" in name:
                    content = b"LOCUS  a\n//\n"
                else:
                    form = ">{}\nACGT\n" if ".fna" in name or name.endswith(".fa") else "@{}\nACGT\n+\nIIII\n"
                    content = "".join(map(form.format, ids)).encode()
                Path(name).parent.mkdir(parents=True, exist_ok=True)
                Path(name).write_bytes(gzip.compress(content, 1) if name.endswith(".gz") else content)
                paths.append(name)
        return paths

    return write


@pytest.fixture
def grouped(caplog, tmp_path_factory):
    """Gathers samples, and checks that the sheet of --dry-run, saved elsewhere, gives the same."""

    def grouped(inputs=None, **options):
        caplog.clear()
        samples = gather_samples(inputs, **options)
        warnings = "\n".join(r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)
        (sheet := tmp_path_factory.getbasetemp() / "dry-run.tsv").write_text(as_sheet(samples))
        again = gather_samples(None, sheet=sheet)
        assert list(map(identity, again)) == list(map(identity, samples))
        return Grouped({s.label: " ".join(sorted(f.file_name for f in s.sources)) for s in samples}, warnings)

    return grouped


def identity(sample):
    return sample.label, [source.entry.identity for source in sample.sources], sample.metadata
