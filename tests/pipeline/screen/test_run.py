"""`screen` against the oracle: which records come out, and that they come out as they went in."""

import bz2
import contextlib
import functools
import gzip
import io
import json
import lzma
import os
import random
import re
import threading
from fractions import Fraction
from pathlib import Path

import boto3
import pytest

import obikmer
from obikmer.errors import InputError, UsageError
from obikmer.index.layers.searcher import Searcher
from obikmer.pipeline.screen import sink
from obikmer.seqio.samples.gather import gather_samples
from tests import oracle
from tests.query_model import IN_SHARDS, search_with
from tests.seqio.bam_files import bam
from tests.seqio.reading import COMPRESSORS, bgzf_blocks, dna, genbank, wrap, zstd

K = 21
GENOMES = {"a": dna(900, 1), "b": dna(900, 1)[450:] + dna(450, 2), "c": dna(900, 3)}
KMERS = {label: set(oracle.count([genome], K)) for label, genome in GENOMES.items()}
DECOMPRESSORS = {
    "gzip": gzip.decompress,
    "BGZF": gzip.decompress,
    "bzip2": bz2.decompress,
    "xz": lzma.decompress,
    "zstd": zstd.decompress,
}
FORMS = {
    "FASTQ": lambda name, read: f"@{name} x\n{read}\n+\n{'@' * len(read)}\n",
    "wrapped FASTQ": lambda name, read: "\r\n".join(
        [f"@{name}", *wrap(read, 30), f"+{name}", *wrap("+" * len(read), 30), ""]
    ),
    "FASTA": lambda name, read: "\n".join([f">{name} >é", *wrap(read.lower(), 50), ";note", "", ""]),
    "GenBank": lambda name, read: genbank([read]).replace(" r0 ", f" {name} "),
}


@pytest.fixture(scope="module")
def genomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("genomes")
    for label, genome in GENOMES.items():
        (folder / f"{label}.fa").write_text(f">g\n{genome}\n")
    return folder


@pytest.fixture(scope="module")
def index(genomes, tmp_path_factory):
    return obikmer.build(genomes, tmp_path_factory.mktemp("screen") / "index", k=K, theta=0)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["one batch", "many batches", "always the shortcut", "in shards"])
def _batches(request, monkeypatch):
    """With many, pages end in mid-record and between mates."""
    if request.param == "always the shortcut":
        monkeypatch.setattr(sink, "ReadClassifier", functools.partial(sink.ReadClassifier, least_gain=0))
    if request.param == "many batches":
        search_with(monkeypatch, batch_letters=700, answer_bytes=160)
    if request.param == "in shards":
        search_with(monkeypatch, **IN_SHARDS | {"batch_letters": 3000})


@pytest.fixture
def searches(monkeypatch):
    """The letters of each search that is made, and the columns of its answers."""
    made, search = [], Searcher.search

    def measured(self, spec, sequences):
        made.append((sequences.text.size, spec.width))
        return search(self, spec, sequences)

    monkeypatch.setattr(Searcher, "search", measured)
    return made


def random_reads(seed, count=40):
    rng = random.Random(seed)

    def stretch():
        source = rng.choice([*GENOMES.values(), dna(900, rng.random()), dna(900, 9), dna(900, 8), "N"])
        return source[rng.randrange(len(source)) :][: rng.choice([0, 20, 21, 25, 60, 60, 400])]

    return ["".join(stretch() for _ in range(rng.randint(1, 4))) for _ in range(count)]


def matches(fragment, min_found=1, min_fraction=0.1, against="abc"):
    kmers = [kmer for read in fragment for kmer in oracle.windows(read, K) if kmer]
    found = sum(any(kmer in KMERS[label] for label in against) for kmer in kmers)
    return found >= min_found and found >= Fraction(str(min_fraction)) * len(kmers)


def records_of(reads, suffix="", form="FASTQ"):
    return [FORMS[form](f"r{n}{suffix}", read).encode() for n, read in enumerate(reads)]


def check(index, files, verdicts, **options):
    """`files` has the records of each, and `verdicts` whether the n-th of each should match."""
    assert 0 < sum(verdicts) < len(verdicts)
    for name, records in files.items():
        Path(name).write_bytes(b"".join(records))
    for deplete in (False, True):
        summary = index.screen(list(files), "out", deplete=deplete, **options)
        for name, records in files.items():
            kept = [record for record, verdict in zip(records, verdicts, strict=True) if verdict != deplete]
            assert Path("out", name).read_bytes() == b"".join(kept)
        assert (summary["reads_in"], summary["reads_out"]) == (
            len(verdicts) * len(files),
            len(kept) * len(files),
        )


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("form", FORMS)
def test_single_reads(index, form):
    reads = random_reads(1)
    records = records_of(reads, form=form)
    records[0], records[-1] = b"\xef\xbb\xbf\n" + records[0], records[-1].rstrip()
    check(index, {"x": records}, [matches([read], 1, 0.3) for read in reads], min_fraction=0.3)


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize(
    ("names", "suffixes", "options"),
    [
        (["x_R1.fq", "x_R2.fq"], ["/1", "/2"], {}),
        (["x.1.fq", "x.2.fq", "x.3.fq"], [":7/1", ":7/2", ":7/3"], {}),
        (["x.R1.fq", "x.R2.fq"], [".1", ".2"], {"workers": 1}),
        (["x_R1.fq", "x_R2.fq"], ["/1:umi_ACGTA", "/2:umi_ACGTA"], {}),
        (["x.1.fq", "x.2.fq"], [".1_ACGTTG", ".2_ACGTTG"], {}),
        (["x_R1.fq", "x_R2.fq"], ["/1#cell7", "/2#cell7"], {}),
        (["one", "other"], ["", ""], {"paired": True}),
    ],
)
def test_mates_in_files_are_judged_by_their_sums(index, names, suffixes, options):
    sides = [random_reads(seed) for seed in range(len(names))]
    files = {name: records_of(reads, s) for name, reads, s in zip(names, sides, suffixes, strict=True)}
    verdicts = [matches(fragment, 30, 0.4) for fragment in zip(*sides, strict=True)]
    check(index, files, verdicts, min_found=30, min_fraction=0.4, **options)


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("interleaved", [False, True])
def test_the_rest_and_the_counts_account_for_every_read_and_base(index, interleaved):
    sides = [[*random_reads(seed, 12), GENOMES["a"] * 4, dna(3000, 7), "A" * (350 + seed)] for seed in (1, 2)]
    kept = [not matches(fragment) for fragment in zip(*sides, strict=True)]
    rows = {
        f"x_R{mate}.fq": list(zip(reads, records_of(reads, f"/{mate}"), kept, strict=True))
        for mate, reads in enumerate(sides, 1)
    }
    if interleaved:
        rows = {"=x.fq": [row for pair in zip(*rows.values(), strict=True) for row in pair]}
    for name, own in rows.items():
        Path(name).write_bytes(gzip.compress(b"".join(record for _, record, _ in own)))
    options = {"rest": "host", "summary": "out/counts.tsv", "report": "report.json"}
    totals = index.screen(list(rows), "out", deplete=True, interleaved=interleaved, **options)
    lines = ["input\treads_in\treads_out\tbases_in\tbases_out"]
    for name, own in rows.items():
        for folder, wanted in (("out", True), ("host", False)):
            written = gzip.decompress(Path(folder, name).read_bytes())
            assert written == b"".join(record for _, record, is_kept in own if is_kept == wanted)
        given, left = [len(read) for read, _, _ in own], [len(read) for read, _, is_kept in own if is_kept]
        lines.append(f"{name.replace('=', './=')}\t{len(given)}\t{len(left)}\t{sum(given)}\t{sum(left)}")
    assert Path("out/counts.tsv").read_text().splitlines() == lines
    report = json.loads(Path("report.json").read_text())
    assert (report["result"], [each["name"] for each in report["inputs"]]) == (totals, list(rows))


@pytest.mark.usefixtures("_batches")
def test_noisy_long_reads_match_when_sensitive_and_else_are_pointed_out(index, caplog):
    rng = random.Random(1)
    noisy = [
        "".join(b if rng.random() > 0.14 else "T" if b == "A" else "A" for b in GENOMES["c"])
        for _ in range(9)
    ]
    reads = [*noisy, GENOMES["a"], dna(900, 5), GENOMES["c"][:K], GENOMES["c"][: K + 1]]
    files = {"x": records_of(reads)}
    check(index, files, [matches([read], 2, 0.002) for read in reads], sensitive=True)
    check(index, {"clean": files["x"][9:]}, [True, False, True, True])
    assert not caplog.text
    index.screen("x", os.devnull, deplete=True)
    missed = sum(matches([read], 2, 0.002) and not matches([read]) for read in noisy)
    assert missed > 5
    assert re.search(f"{missed} of the .* NOT removed.*--sensitive", caplog.text)


@pytest.mark.parametrize("options", [{"k": 13}, {"k": K, "evidence": "approx"}], ids=str)
def test_an_index_that_matches_by_chance_is_pointed_out_when_sensitive(genomes, caplog, options):
    obikmer.build(genomes, "loose", **options).screen(genomes, os.devnull, sensitive=True)
    assert "by chance" in caplog.text


def test_folders_are_kept_on_request_and_else_their_loss_is_said(index, caplog):
    names = ["run/barcode01/a.fq", "run/barcode02/b.fq"]
    for name in names:
        Path("in", name).parent.mkdir(parents=True)
        Path("in", name).write_bytes(b"".join(ONES))
    index.screen("in/", "kept", rest="rest", keep_folders=True)
    assert "--keep-folders" not in caplog.text
    assert [Path("kept", name).read_bytes() for name in names] == [EXPECTED] * 2
    assert [sample.label for sample in gather_samples("rest")] == ["barcode01", "barcode02"]
    index.screen("in", "flat")
    assert sorted(os.listdir("flat")) == ["a.fq", "b.fq"]
    assert "--keep-folders" in caplog.text
    Path("in", names[1]).write_bytes(b"@cut\nAC")
    with pytest.raises(InputError, match="mid-record"):
        index.screen("in", "failed", rest="failed-rest", summary="failed.tsv", keep_folders=True)
    assert not list(Path().glob("failed*"))


@pytest.mark.usefixtures("_batches")
def test_interleaved_mates_are_judged_by_their_sums(index, caplog):
    sides = random_reads(1), random_reads(2)
    pairs = zip(records_of(sides[0], "/1"), records_of(sides[1], "/2"), strict=True)
    verdicts = [matches(fragment, 1, 0.4) for fragment in zip(*sides, strict=True) for _ in fragment]
    check(index, {"x.fq": [r for pair in pairs for r in pair]}, verdicts, min_fraction=0.4, interleaved=True)
    index.screen("x.fq", "alone")
    assert "use --interleaved" in caplog.text


@pytest.mark.parametrize(("min_found", "min_fraction"), [(1, 0.1), (1, 0.07), (8, 0), (0, 0.07), (1, 1)])
def test_the_edges_of_the_thresholds(index, min_found, min_fraction):
    # Of 100 k-mers, n are found.
    reads = [
        f"{GENOMES['c'][: K - 1 + n]}N{dna(K - 1 + 100 - n, 5)}" for n in (0, 1, 6, 7, 8, 9, 10, 99, 100)
    ]
    verdicts = [matches([read], min_found, min_fraction) for read in [*reads, "ACGT"]]
    check(
        index, {"x": records_of([*reads, "ACGT"])}, verdicts, min_found=min_found, min_fraction=min_fraction
    )


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("min_found", "min_fraction"), [(1, 0.1), (1, 0.07), (8, 0), (1, 1)])
def test_reads_whose_start_only_just_matches(index, form, min_found, min_fraction):
    known = GENOMES["c"]
    other = known.translate(str.maketrans("ACGT", "CATG"))
    reads = [
        known[: K - 1 + n] + other[K - 1 + n : K - 1 + size] for size in (99, 100, 101) for n in range(12)
    ]
    reads += [known[:99], known[:99] + other[99]]
    verdicts = [matches([read], min_found, min_fraction) for read in reads]
    check(
        index, {"x": records_of(reads, form=form)}, verdicts, min_found=min_found, min_fraction=min_fraction
    )


def test_pairs_that_match_at_once_are_searched_no_further(index, searches):
    reads = [GENOMES["c"][n % 700 :][:150] if n % 50 else dna(150, 1000 + n) for n in range(2000)]
    files = {f"x_R{mate}.fq": records_of(reads) for mate in (1, 2)}
    check(index, files, [n % 50 > 0 for n in range(2000)])
    assert sum(letters for letters, _ in searches) < 0.3 * (
        2 * len(files) * 150 * len(reads)
    )  # `check` screens twice.


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("against", ["b", "ab", "bc"])
def test_only_the_chosen_samples_count_and_a_shared_kmer_once(index, against):
    reads = [*random_reads(3), GENOMES["a"][400:500] + GENOMES["b"][400:500] + dna(150, 4)]
    verdicts = [matches([read], 1, 0.5, against) for read in reads]
    check(index, {"x": records_of(reads)}, verdicts, min_fraction=0.5, against=list(against))


@pytest.mark.parametrize("sizes", [{}, IN_SHARDS], ids=["whole", "sharded"])
@pytest.mark.parametrize("options", [{}, {"layout": "mphf"}, {"evidence": "approx", "b": 32}], ids=str)
def test_the_chosen_samples_may_have_been_added_apart(genomes, monkeypatch, options, sizes):
    first, *later = sorted(genomes.iterdir())
    index = obikmer.build(first, "grown", k=K, theta=0, **options).add(later)
    search_with(monkeypatch, **sizes)
    reads = [*random_reads(3), GENOMES["a"][400:500] + GENOMES["b"][400:500] + dna(150, 4)]
    for against in ("a", "b", "ab"):
        verdicts = [matches([read], 1, 0.5, against) for read in reads]
        check(index, {"x": records_of(reads)}, verdicts, min_fraction=0.5, against=list(against))


@pytest.mark.parametrize("layout", ["dense", "mphf"])
def test_without_against_no_sample_is_counted_in_any_layer(genomes, layout, searches):
    first, *later = sorted(genomes.iterdir())
    index = obikmer.build(first, "grown", k=K, theta=0, layout=layout).add(later)
    reads = random_reads(5)
    check(index, {"x": records_of(reads)}, [matches([read]) for read in reads])
    assert {width for _, width in searches} == {2}


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("min_found", [0, 1])
def test_kmers_of_low_complexity_do_not_lower_the_share_that_is_found(genomes, min_found):
    index = obikmer.build(genomes, "filtered", k=K)
    reads = [
        *random_reads(6),
        *(f"{GENOMES['c'][:30]}N{tail}" for tail in ("A" * 200, dna(200, 5))),
        "A" * 99,
    ]
    Path("x").write_bytes(b"".join(records := records_of(reads)))
    hits = index.query("x")
    verdicts = ((hits.found >= min_found) & (2 * hits.found >= hits.kmers)).tolist()
    assert verdicts[-3:] == [True, False, not min_found]
    check(index, {"x": records}, verdicts, min_found=min_found, min_fraction=0.5)


@pytest.mark.usefixtures("_batches")
def test_windows_of_fingerprints_are_counted_as_in_a_query(genomes):
    index = obikmer.build(genomes, "approx", k=K, evidence="approx", b=20, z=3)
    Path("x").write_bytes(b"".join(records := records_of(random_reads(4))))
    hits = index.query("x")
    check(
        index, {"x": records}, ((hits.found > 0) & (2 * hits.found >= hits.kmers)).tolist(), min_fraction=0.5
    )


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("compression", COMPRESSORS)
def test_the_compression_is_kept_even_for_no_read(index, compression):
    reads = [*random_reads(5, 8), GENOMES["a"] * 50]
    records, compress = records_of(reads), COMPRESSORS[compression]
    Path("x.gz").write_bytes(compress(b"".join(records)))
    Path("empty").write_bytes(compress(b""))
    for options, expected in [({}, [matches([read]) for read in reads]), ({"min_found": 10**6}, [])]:
        index.screen(["x.gz", "empty"], "out", **options)
        stored = Path("out/x.gz").read_bytes()
        assert stored[:3] == Path("x.gz").read_bytes()[:3]
        assert DECOMPRESSORS[compression](stored) == b"".join(
            r for r, v in zip(records, expected, strict=False) if v
        )
        assert DECOMPRESSORS[compression](Path("out/empty").read_bytes()) == b""
        assert stored.endswith(bgzf_blocks(b"")[-1]) == (compression == "BGZF")


ONES, OTHERS = records_of(random_reads(1), "/1"), records_of(random_reads(2), "/2")
WOVEN = [record for pair in zip(ONES, OTHERS, strict=True) for record in pair]
NUMBERED = [b"@SRR1.%d\nA\n+\nI\n" % n for n in range(1, 9)]
BROKEN = {
    "a read lost": ([ONES, OTHERS[:20] + OTHERS[21:]], r"record 21: .*out of step.*'r20/1' and 'r21/2'"),
    "the first read lost": ([ONES, OTHERS[1:]], "record 1: .*out of step"),
    "numbers that look like mates'": ([NUMBERED[:-1], NUMBERED[1:]], "record 1: .*out of step"),
    "each has lost another read": (
        [[b"@x7.%d\nA\n+\nI\n" % n for n in (first, 3, 4)] for first in (1, 2)],
        r"record 1: .*out of step.*'x7\.1' and 'x7\.2'",
    ),
    "another UMI": (
        [[b"@a%d/%d:%s\nA\n+\nI\n" % (n, mate, b"ACGT"[n * mate % 2 :]) for n in (2, 3)] for mate in (1, 2)],
        "record 2: .*out of step",
    ),
    "fewer reads": ([ONES[:30], OTHERS], r"x\.R1\.fq ends after 30 records.*x\.R2\.fq goes on"),
    "an empty mate": ([ONES, []], r"x\.R2\.fq ends after 0 records"),
    "cut in a record": ([ONES, [*OTHERS[:-1], b"@r39/2\nAC"]], r"x\.R2\.fq, record 40.*mid-record"),
    "cut gzip": ([ONES, [gzip.compress(b"".join(OTHERS))[:-20]]], "ends early"),
    "interleaved, a read lost": ([WOVEN[:20] + WOVEN[21:]], "records 21 and 22: .*out of step"),
    "interleaved, odd": ([WOVEN[:-1]], "last of its 79 records has no mate"),
    "not interleaved": ([NUMBERED], "records 1 and 2: .*out of step"),
}


@pytest.mark.usefixtures("_batches")
@pytest.mark.parametrize("case", BROKEN)
def test_broken_mates_are_an_error_that_leaves_no_output(index, case):
    files, cause = BROKEN[case]
    names = [f"x.R{n}.fq" for n in range(1, len(files) + 1)]
    for name, records in zip(["good.fq", *names], [WOVEN, *files], strict=True):
        Path(name).write_bytes(b"".join(records))
    with pytest.raises(InputError, match=cause):
        index.screen(["good.fq", *names], "new/out", interleaved=len(files) == 1)
    assert not Path("new").exists()


def test_replicates_that_are_named_like_mates_can_be_screened_alone(index):
    Path("c_1.fq").write_bytes(b"".join(ONES))
    Path("c_2.fq").write_bytes(b"".join(NUMBERED))
    with pytest.raises(InputError, match="--group file"):
        index.screen(".", "out")
    assert [file["reads_in"] for file in index.screen(".", "out", group="file")["files"]] == [40, 8]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bam([]), "BAM cannot be written back"),
        (">a\nACGT\n".encode("utf-16"), "UTF-16 text cannot be written back"),
        (gzip.compress(gzip.compress(ONES[0])), "more than once"),
    ],
    ids=range(3),
)
def test_what_cannot_be_written_back_is_refused_before_any_work(index, content, cause):
    Path("a.fq").write_bytes(b"@broken\n")
    Path("b").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        index.screen(["a.fq", "b"], "out")


@pytest.mark.parametrize(
    ("inputs", "output", "options", "cause"),
    [
        ("x.fq", ".", {}, "this is an input"),
        ("x.fq", "links", {}, "this is an input"),
        (["x.fq", "links/x.fq"], "out", {}, "both be written as x.fq"),
        ("x.fq", "clean.fq.gz", {}, "name a folder"),
        (["x.fq", "links/x.fq"], io.BytesIO(), {}, "Name a folder"),
        ("x.fq", "out", {"paired": True}, "two by two"),
        ("x.fq", "out", {"min_fraction": 10}, "from 0 to 1"),
        ("x.fq", "out", {"sensitive": True, "min_found": 3}, "leave it out"),
        ("x.fq", "out", {"rest": "./out/"}, "--rest needs a place of its own"),
        ("x.fq", "out", {"rest": "."}, "this is an input"),
        ("x.fq", "out", {"summary": "x.fq"}, "this is an input"),
        ("x.fq", "out", {"summary": "out/x.fq"}, "--summary needs a place of its own"),
        ("x.fq", "out", {"against": "d"}, "no such sample"),
    ],
)
def test_wrong_usage_touches_nothing(index, inputs, output, options, cause):
    Path("x.fq").write_bytes(b"".join(ONES))
    Path("links").mkdir()
    Path("links/x.fq").symlink_to("../x.fq")
    with pytest.raises(UsageError, match=cause):
        index.screen(inputs, output, **options)
    assert sorted(os.listdir()) == ["links", "x.fq"]
    assert Path("x.fq").read_bytes() == b"".join(ONES)


EXPECTED = b"".join(record for record, read in zip(ONES, random_reads(1), strict=True) if matches([read]))


def test_a_pipe_is_screened_into_an_open_file_by_a_cluster(index, process_cluster):
    os.mkfifo(pipe := Path("pipe").absolute())
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(b"".join(ONES))], daemon=True).start()
    index.screen(pipe, file := io.BytesIO(), scheduler=process_cluster.address)
    assert gzip.decompress(file.getvalue()) == EXPECTED


def feed_pipes(names, texts):
    """One writer, which opens its pipes in the other order and then writes to each in turn."""

    def feed():
        with contextlib.ExitStack() as stack:
            pipes = [stack.enter_context(open(name, "wb")) for name in names[::-1]][::-1]
            for records in zip(*texts, strict=True):
                for pipe, record in zip(pipes, records, strict=True):
                    pipe.write(record)

    for name in names:
        os.mkfifo(name)
    threading.Thread(target=feed, daemon=True).start()


@pytest.mark.parametrize(("paired", "workers"), [(True, 1), (True, 2), (False, 2)])
def test_one_program_may_feed_two_pipes(index, caplog, paired, workers):
    sides = [
        [b"@r%d/%d\n%s\n+\n%s\n" % (n, m, b"A" * 60**m, b"I" * 60**m) for n in range(900)] for m in (1, 2)
    ]
    feed_pipes(["one", "other"], sides)
    index.screen(["one", "other"], "out", deplete=True, paired=paired, workers=workers)
    assert [Path("out", name).read_bytes() for name in ("one", "other")] == list(map(b"".join, sides))
    assert ("use --paired" in caplog.text) != paired


def test_interleaved_mates_in_a_pipe_are_pointed_out(index, caplog):
    feed_pipes(["pipe"], [[record for n in "123" for record in records_of(["ACGT"] * 2, n)[:1] * 2]])
    index.screen("pipe", "out")
    assert "pipe seems to hold interleaved mates" in caplog.text


def test_from_a_bucket_to_a_bucket(index, s3):
    client, bucket = boto3.client("s3"), s3.removeprefix("s3://")
    for key, records in {"in/x.fq": ONES, "bad/x_R1.fq": ONES, "bad/x_R2.fq": OTHERS[:-1]}.items():
        client.put_object(Bucket=bucket, Key=key, Body=b"".join(records))
    index.screen(f"{s3}/in", f"{s3}/out/")
    assert client.get_object(Bucket=bucket, Key="out/x.fq")["Body"].read() == EXPECTED
    with pytest.raises(InputError, match="ends after 39"):
        index.screen(f"{s3}/bad", f"{s3}/out/")
    assert [entry["Key"] for entry in client.list_objects_v2(Bucket=bucket, Prefix="out")["Contents"]] == [
        "out/x.fq"
    ]
    with pytest.raises(UsageError, match="this is an input"):
        index.screen(f"{s3}/in", f"{s3}/in/")
