"""`--abundances`, against the oracle with each record's k-mers multiplied."""

import gzip
import random
from collections import Counter
from fractions import Fraction

import pytest

import obikmer
from obikmer.cli.app import run
from obikmer.pipeline.common.sizes import TaskSizes
from tests import oracle
from tests.faults.scene import interrupt_before_commit
from tests.pipeline.shuffle.sizes import with_passes
from tests.seqio.reading import bgzf_blocks
from tests.support import dumped, random_bases, spectra_of


def random_records(rng, k, number):
    """Headers of every kind with their sequences, which overlap, and the count that each stands for."""
    genome = random_bases(rng, 1500) + "N" + random_bases(rng, 500)
    for n in range(number):
        start = rng.randrange(1900)
        bases = genome[start : start + rng.choice([0, k - 1, k, 60, 150, 900])]
        whole, tenths = rng.choice([0, 1, 2, 255, 256, 65_535, 70_000, 3_000_000]), rng.randrange(10)
        total = rng.randrange(whole * len(bases) + 50)
        header, mean = rng.choice(
            [
                (f"SRR1_{n} ka:f:{whole}.{tenths}   L:+:3:-", whole + Fraction(tenths, 10)),
                (f"{n} LN:i:9 KC:i:7 km:f:{whole}.{tenths}", whole + Fraction(tenths, 10)),
                (f"{n}\tkm:f:{whole:.6e}", whole),
                (f"{n} KC:i:{total} L:-:1:+", Fraction(total, max(len(bases) - k + 1, 1))),
                (f"u{n};seqsize=9;size={whole};sample=x", whole),
                (f"u{n};size={whole}", whole),
            ]
        )
        yield header, bases, max(int(mean + Fraction(1, 2)), 1)


def counts_of(records, k):
    counts = Counter()
    for _, bases, times in records:
        counts.update({kmer: n * times for kmer, n in oracle.count([bases], k).items()})
    return counts


def fasta(records, width=10**6, end="\n"):
    lines = ([f">{h}", *(b[at : at + width] for at in range(0, len(b), width))] for h, b, _ in records)
    return "".join(line + end for own in lines for line in own).encode()


FORMS = {
    "a.fa": lambda records: b"; made by >hand\n\n" + fasta(records, 60),
    "b.fa": lambda records: fasta(records, 17, "\r\n").rstrip(),
    "c.fa.gz": lambda records: gzip.compress(fasta(records)),
    "d.fa.gz": lambda records: b"".join(bgzf_blocks(fasta(records), 1000)),
    "e.fq": lambda records: "".join(f"@{h}\n{b}\n+\n{'@' * len(b)}\n" for h, b, _ in records).encode(),
}


@pytest.mark.parametrize(
    ("k", "layout", "sizes"),
    [
        (31, "dense", TaskSizes()),
        (31, "dense", with_passes(1, page_letters=100)),
        (47, "dense", with_passes(2, page_letters=333, task_bases=2000)),
        (21, "mphf", TaskSizes(page_letters=64, task_bases=500, file_bases=0)),
    ],
)
def test_records_count_as_often_as_their_headers_say(tmp_path, k, layout, sizes):
    rng = random.Random(k)
    samples = [list(random_records(rng, k, 60)) for _ in FORMS]
    for (name, form), records in zip(FORMS.items(), samples, strict=True):
        (tmp_path / name).write_bytes(form(records))
    *first, last = (tmp_path / name for name in FORMS)
    options, counts = {"abundances": True, "_sizes": sizes}, [counts_of(records, k) for records in samples]
    index = obikmer.build(first, tmp_path / "i", k=k, theta=0, layout=layout, partition_bits=2, **options)
    assert index.summary["occurrences"] == sum(column.total() for column in counts[:-1])
    assert dumped(index.add(last, **options)) == oracle.table(counts)
    assert list(spectra_of(index).values()) == [oracle.spectrum(column) for column in counts]


def test_counts_saturate_and_go_through_a_bucket(tmp_path, s3, caplog):
    a, b = (random_bases(random.Random(seed), 40) for seed in (1, 2))
    (tmp_path / "a.fa").write_text(
        f">1;size=99999999999\n{a}\n>2;size=4\n{a}\n>3;size=2\n{b}\n>4;size=1\n{a[::-1]}\n"
    )
    index = obikmer.build(tmp_path / "a.fa", f"{s3}/i", theta=0, min_count=2, abundances=True)
    assert dumped(index) == oracle.table([counts_of([("", a, 2**32 - 1), ("", b, 2)], 31)])
    assert "saturate" in caplog.text


@pytest.mark.parametrize(
    "header", ["x", "x size=3", "x;size=", "x ka:f:nan", "x km:f:-2", "x km:f:1,5", "xka:f:3"]
)
def test_a_record_without_a_number_is_an_error_that_names_it(tmp_path, header):
    records = list(random_records(random.Random(1), 31, 40))
    records[30] = header, "ACGT" * 20, 0
    (tmp_path / "a.fa").write_bytes(fasta(records))
    sizes = TaskSizes(task_bases=1000, page_letters=200)
    with pytest.raises(obikmer.InputError, match=r"a\.fa: record 31 \('x.*has no abundance"):
        obikmer.build(tmp_path / "a.fa", tmp_path / "i", abundances=True, _sizes=sizes)


def test_without_the_option_there_is_a_warning_and_the_work_is_not_mixed_up(tmp_path, capfd):
    bases, index = random_bases(random.Random(3), 130), tmp_path / "i"
    (file := tmp_path / "a.fa").write_text(f">SRR1_0 ka:f:25.0\n{bases}\n")
    (plain := tmp_path / "b.fa").write_text(f">chr1 genome size=130\n{bases}\n")
    interrupt_before_commit(lambda: obikmer.build(file, index, theta=0))
    capfd.readouterr()
    assert run(["build", "--theta", "0", "--abundances", "-o", str(index), str(file)]) == 0
    assert run(["add", str(index), str(plain)]) == 0
    assert "Warning" not in capfd.readouterr().err
    assert run(["add", str(index), str(file), "--label", "once"]) == 0
    assert "--abundances would use them" in capfd.readouterr().err
    assert set(dumped(obikmer.open(index)).values()) == {(25, 1, 1)}
