import gzip
import random

import pytest
from dask.utils import key_split
from distributed import get_task_stream

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle import scatter
from tests import oracle
from tests.faults.scene import interrupt_before_commit
from tests.pipeline.shuffle.sizes import with_passes
from tests.support import dumped, random_bases, write_fasta


@pytest.fixture
def opened(monkeypatch):
    """The file name and the size of each split that scatter reads."""
    seen, reader = [], scatter.PageReader

    def noting(split, **options):
        seen.append((split.source.file_name, split.size))
        return reader(split, **options)

    monkeypatch.setattr(scatter, "PageReader", noting)
    return seen


@pytest.mark.parametrize("mend", ["replaced", "removed"])
def test_finished_tasks_outlive_the_mending_of_another_file(tmp_path, opened, mend):
    rng, folder = random.Random(1), tmp_path / "reads"
    folder.mkdir()
    sizes = TaskSizes(task_bases=920, file_bases=0)
    samples = {f"s{n:02}": [random_bases(rng, 300)] for n in range(30)}
    for label, reads in samples.items():
        write_fasta(folder / f"{label}.fa", reads)
    # All are read, and only then is one found to be wrong.
    interrupt_before_commit(lambda: obikmer.build(folder, tmp_path / "i", theta=0, _sizes=sizes))
    if mend == "replaced":
        samples["s04"] = [random_bases(rng, 2000)]
        write_fasta(folder / "s04.fa", samples["s04"])
    else:
        del samples["s04"]
        (folder / "s04.fa").unlink()
    opened.clear()
    index = obikmer.build(folder, tmp_path / "i", theta=0, _sizes=sizes)
    assert {name for name, _ in opened} | {"s04.fa"} == {"s03.fa", "s04.fa", "s05.fa"}
    assert dumped(index) == oracle.table([oracle.count(reads, 31) for reads in samples.values()])
    assert index.summary["occurrences"] == sum(len(reads[0]) - 30 for reads in samples.values())


def test_a_bad_file_does_not_cost_the_work_on_the_others(tmp_path, opened):
    rng = random.Random(2)
    sizes = TaskSizes(task_bases=10_000)
    samples = [[random_bases(rng, 900)] for _ in range(8)]
    files = [write_fasta(tmp_path / f"s{n}.fa", reads) for n, reads in enumerate(samples)]
    for bad in (files[0], files[-1]):
        sound = bad.read_bytes()
        bad.write_bytes(gzip.compress(sound)[:-9])
        with pytest.raises(obikmer.InputError, match=bad.name):
            obikmer.build(files, tmp_path / "i", theta=0, _sizes=sizes, workers=1)
        bad.write_bytes(sound)
    before_mending = len(opened)
    assert dumped(obikmer.build(files, tmp_path / "i", theta=0, _sizes=sizes)) == oracle.table(
        [oracle.count(r, 31) for r in samples]
    )
    assert before_mending >= len(files)
    assert sorted(name for name, _ in opened if name not in ("s0.fa", "s7.fa")) == [
        f.name for f in files[1:-1]
    ]


def test_only_the_gaps_of_a_split_file_are_read_again(tmp_path, opened):
    rng = random.Random(3)
    reads = [random_bases(rng, 100) for _ in range(200)]
    file = write_fasta(tmp_path / "a.fa", reads)
    sizes = TaskSizes(task_bases=file.stat().st_size // 10)
    interrupt_before_commit(lambda: obikmer.build(file, tmp_path / "i", theta=0, _sizes=sizes))
    receipts = sorted(tmp_path.glob("i/_work/*/receipts/*"))
    kept = [receipt for receipt in receipts if receipt.name.startswith("block")][:6]
    for receipt in set(receipts) - set(kept):
        receipt.unlink()
    sizes = TaskSizes(task_bases=777)
    opened.clear()
    assert dumped(obikmer.build(file, tmp_path / "i", theta=0, _sizes=sizes)) == oracle.table(
        [oracle.count(reads, 31)]
    )
    assert sum(size for _, size in opened) == pytest.approx(0.4 * file.stat().st_size, abs=10)


def test_other_threads_scan_a_gzip_stream_to_the_same_blocks(study, tmp_path):
    sizes = TaskSizes(page_letters=200, block_superkmers=400)
    (file := tmp_path / "a.fa.gz").write_bytes(gzip.compress(study[0][0].read_bytes()))
    blocks = []
    for workers in (1, 6):
        obikmer.build(
            file, tmp_path / f"{workers}", workers=workers, memory="2G", keep_intermediate=True, _sizes=sizes
        )
        blocks.append(
            [path.read_bytes() for path in sorted(tmp_path.glob(f"{workers}/_work/*/scratch/*/c.0"))]
        )
    assert len(blocks[0]) > 2
    assert blocks[0] == blocks[1]


def test_the_shape_of_an_index_does_not_depend_on_the_workers_or_on_how_it_is_measured(tmp_path):
    file = write_fasta(tmp_path / "a.fa", [random_bases(random.Random(4), 600_000)] * 2)
    shapes = []
    for workers, group in ((1, 64), (8, 2)):
        sizes = TaskSizes(block_superkmers=20_000, probe_blocks=group)
        info = obikmer.build(
            file, tmp_path / f"{workers}", layout="dense", workers=workers, memory="2G", _sizes=sizes
        ).info()
        shapes.append((info["n_partitions"], info["layers"][0]["n_buckets"]))
    assert shapes == [(4, 32), (4, 32)]


def test_tasks_are_named_after_their_phase(study, tmp_path, client):
    with get_task_stream(client) as stream:
        obikmer.build(study[0], tmp_path / "i", partition_bits=1, _sizes=with_passes(1))
    names = {key_split(task["key"]) for task in stream.data}
    assert names == {"scatter", "plan", "regroup", "index"}


@pytest.mark.parametrize("damaged", [["s3.fa"], ["s1.fa", "s6.fa"]])
def test_a_damaged_block_costs_its_own_task_but_wider_damage_costs_all(tmp_path, opened, damaged):
    samples = [[random_bases(random.Random(n), 900 + 300 * n)] for n in range(8)]
    files = [write_fasta(tmp_path / f"s{n}.fa", reads) for n, reads in enumerate(samples)]

    def build():
        return obikmer.build(files, tmp_path / "i", theta=0, _sizes=TaskSizes(task_bases=10_000))

    interrupt_before_commit(build)
    for receipt in tmp_path.glob("i/_work/*/receipts/index*"):
        receipt.unlink()
    blocks = sorted(tmp_path.glob("i/_work/*/scratch/*/c.0"), key=lambda block: block.stat().st_size)
    for name in damaged:
        block = blocks[int(name[1])]
        block.write_bytes(bytes(block.stat().st_size))
    with pytest.raises(obikmer.DamagedIndexError, match="intermediate file is damaged"):
        build()
    opened.clear()
    assert dumped(build()) == oracle.table([oracle.count(reads, 31) for reads in samples])
    assert sorted(name for name, _ in opened) == (damaged if len(damaged) == 1 else [f.name for f in files])
