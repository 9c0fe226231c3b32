"""Profiles of simulated reads come back with the depths that they were drawn at, and the oracle's counts."""

import json
import random

import numpy as np
import pytest

import obikmer
from benchmarks.hosting import web_host
from benchmarks.mutants import mutated, short_reads
from obikmer.cli.app import run
from tests import oracle

# Of a read's 150 bases, 120 begin a k-mer, and 0.2% of errors spoil some of those.
KMER_DEPTH = 120 / 150 * 0.998**31


def genome(rng, size):
    return np.frombuffer(b"ACGT", np.uint8)[rng.integers(4, size=size)]


def write_genomes(folder, genomes):
    folder.mkdir()
    for name, letters in genomes.items():
        (folder / f"{name}.fa").write_bytes(b">%b\n%b\n" % (name.encode(), letters.tobytes()))
    return folder


def write_reads(path, rng, *parts):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(b"".join(short_reads(letters, depth, rng) for letters, depth in parts))
    return path


def depths_of(profile, sample):
    return {row.reference: row.depth / KMER_DEPTH for row in profile.rows if row.sample == sample}


TRUTH = {"one": {"a1": 6, "a2": 2, "b": 3}, "two": {"a3": 1, "c": 20}, "none": {}}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three strains of one species and two other genomes, and samples of them."""
    folder, rng = tmp_path_factory.mktemp("profile"), np.random.default_rng(1)
    ancestor = genome(rng, 60_000)
    genomes = {f"a{n}": mutated(ancestor, 0.004, rng) for n in (1, 2, 3)}
    genomes |= {"b": genome(rng, 30_000), "c": genome(rng, 5_000)}
    for sample, depths in TRUTH.items():
        parts = [(genomes[name], depth) for name, depth in depths.items()]
        write_reads(folder / f"reads/{sample}.fa", rng, *parts, (genome(rng, 20_000), 2))
    (folder / "species.csv").write_text("sample,species\na1,A\na2,A\na3,A\nb,B\n")
    obikmer.build(write_genomes(folder / "genomes", genomes), folder / "known").annotate(
        folder / "species.csv"
    )
    obikmer.build(folder / "reads", folder / "counted")
    return folder


@pytest.fixture(scope="module")
def expected(study):
    return obikmer.profile(study / "known", study / "counted")


def counted(path):
    return oracle.count(path.read_text().splitlines()[1::2], 31)


def test_strains_are_told_apart_and_the_counts_are_the_oracles(study):
    result = obikmer.profile(obikmer.build(study / "genomes", study / "all", theta=0), study / "reads")
    for sample, depths in TRUTH.items():
        assert depths_of(result, sample) == pytest.approx(depths, rel=0.15)
    known = {path.stem: set(counted(path)) for path in (study / "genomes").iterdir()}
    samples = {name: counted(study / f"reads/{name}.fa") for name in TRUTH}
    for row in result.rows:
        own, held = known[row.reference], samples[row.sample].keys()
        unique = own.difference(*(kmers for name, kmers in known.items() if name != row.reference))
        assert row[5:9] == (len(own), len(own & held), len(unique), len(unique & held))
        assert row.ani > 0.997
    assert [row.reference for row in result.rows] == ["a1", "b", "a2", "c", "a3"]
    assert sum(row.abundance for row in result.rows) == pytest.approx(2)
    anywhere = set().union(*known.values())
    for name, counts in samples.items():
        assert result.explained[name] == sum(counts[one] for one in anywhere & counts.keys()) / counts.total()


@pytest.mark.parametrize(
    "settings", [{"m": 11, "partition_bits": 3}, {"layout": "mphf"}, None], ids=["m", "mphf", "layers"]
)
def test_the_way_of_storing_changes_nothing(study, expected, tmp_path, settings):
    def stored(name, folder):
        first, *others = sorted(folder.iterdir())
        if settings:
            return obikmer.build(folder, tmp_path / name, **settings)
        return obikmer.build(first, tmp_path / name).add(others[:1]).add(others[1:])

    assert obikmer.profile(stored("known", study / "genomes"), study / "counted", workers=1) == expected
    assert obikmer.profile(study / "known", stored("counted", study / "reads"), workers=3) == expected


def test_files_and_a_cluster_give_the_same(study, expected, process_cluster, tmp_path):
    assert obikmer.profile(study / "genomes", study / "reads", scratch=tmp_path) == expected
    assert (
        obikmer.profile(study / "known", study / "reads", scheduler=process_cluster.address, scratch=tmp_path)
        == expected
    )
    assert not list(tmp_path.iterdir())


def test_long_kmers_and_a_minimum_count_keep_the_depths(study, tmp_path):
    solid = obikmer.profile(study / "known", obikmer.build(study / "reads", tmp_path / "solid", min_count=2))
    assert depths_of(solid, "one") == pytest.approx(TRUTH["one"], rel=0.15)
    long = obikmer.profile(study / "genomes", study / "reads/one.fa", k=41)
    assert [row.abundance for row in long.rows] == pytest.approx([6 / 11, 3 / 11, 2 / 11], abs=0.03)


def test_groups_sum_their_references_and_count_each_kmer_once(study, expected, caplog):
    result = obikmer.profile(study / "known", study / "counted", group_by="Species")
    assert [row[:2] for row in result.rows] == [("one", "A"), ("one", "B"), ("two", "c"), ("two", "A")]
    assert result.rows[0].depth == pytest.approx(expected.rows[0].depth + expected.rows[2].depth)
    species = obikmer.open(study / "known").filter(study / "species", keep=["a1", "a2", "a3"])
    assert result.rows[0].kmers == result.rows[0].unique_kmers == species.n_kmers
    assert "each is its own group: c." in caplog.text


@pytest.mark.parametrize(("identity", "depth"), [(0.96, 10), (0.99, 10), (0.98, 1.5), (0.96, 300)])
def test_a_relative_has_its_identity_and_its_whole_depth(tmp_path, identity, depth):
    rng = np.random.default_rng(2)
    known = genome(rng, int(1_000_000 / depth) + 10_000)
    reads = write_reads(tmp_path / "s.fa", rng, (mutated(known, 1 - identity, rng), depth))
    folder = write_genomes(tmp_path / "known", {"g": known})
    [row] = obikmer.profile(folder, reads).rows
    assert (row.ani, row.depth) == (
        pytest.approx(identity, abs=0.003),
        pytest.approx(depth * KMER_DEPTH, rel=0.1),
    )
    assert obikmer.profile(folder, reads, min_ani=identity + 0.005).rows == []


def test_a_distant_relative_and_a_shared_plasmid_give_no_row(tmp_path):
    rng = np.random.default_rng(3)
    ancestor, plasmid = genome(rng, 100_000), genome(rng, 1_500)
    present, distant = mutated(ancestor, 0.005, rng), genome(rng, 50_000)
    known = {
        "present": present,
        "carrier": np.append(mutated(ancestor, 0.005, rng), plasmid),
        "distant": distant,
    }
    reads = write_reads(
        tmp_path / "s.fa", rng, (present, 5), (plasmid, 200), (mutated(distant, 0.1, rng), 10)
    )
    result = obikmer.profile(write_genomes(tmp_path / "known", known), reads)
    assert depths_of(result, "s") == pytest.approx({"present": 5}, rel=0.1)


def test_the_allele_that_is_there_is_named_and_not_its_fifty_relatives(tmp_path):
    rng = np.random.default_rng(4)
    family = [genome(rng, 900)]
    while len(family) < 51:
        family.append(mutated(family[rng.integers(len(family))], 1 / 900, rng))
    (tmp_path / "panel.fa").write_bytes(
        b"".join(b">bla%d a gene\n%b\n" % (n, a.tobytes()) for n, a in enumerate(family))
    )
    chosen = {"s0": [0], "s7": [7], "s50": [50], "both": [3, 30]}
    for name, alleles in chosen.items():
        parts = [(np.concatenate([genome(rng, 500), family[n], genome(rng, 500)]), 30) for n in alleles]
        write_reads(tmp_path / f"reads/{name}.fa", rng, *parts)
    result = obikmer.profile(tmp_path / "panel.fa", tmp_path / "reads", by="record")
    assert {name: sorted(int(one[3:]) for one in depths_of(result, name)) for name in chosen} == chosen


def test_references_with_the_same_kmers_share_their_depth_and_say_so(study, tmp_path, caplog):
    letters = (study / "genomes/c.fa").read_text().split()[1]
    (tmp_path / "panel.fa").write_text(
        f">c\n{letters}\n>copy\n{oracle.reverse_complement(letters)}\n>tiny\nACGT\n"
    )
    one, other = obikmer.profile(tmp_path / "panel.fa", study / "counted", by="record").rows
    assert [(row.reference, row.abundance, row.same_as) for row in (one, other)] == [
        ("c", 0.5, "copy"),
        ("copy", 0.5, "c"),
    ]
    assert "the same k-mers as another" in caplog.text


def test_a_stricter_entropy_filter_of_the_samples_does_not_lower_identity_or_depth(tmp_path):
    rng = np.random.default_rng(5)
    plain = np.frombuffer("".join(random.Random(1).choices("AT", [6, 1], k=20_000)).encode(), np.uint8)
    letters = np.append(genome(rng, 20_000), plain)
    known = obikmer.build(write_genomes(tmp_path / "g", {"g": letters}), tmp_path / "known", theta=0)
    counts = obikmer.build(write_reads(tmp_path / "s.fa", rng, (letters, 8)), tmp_path / "s")
    [row] = obikmer.profile(known, counts).rows
    assert row.found < 0.7 * row.kmers
    assert (row.ani > 0.999, row.depth) == (True, pytest.approx(8 * KMER_DEPTH, rel=0.1))


def test_a_gene_fetches_little_of_a_served_cohort(tmp_path):
    rng = np.random.default_rng(6)
    letters = genome(rng, 6_000_000)
    index = obikmer.build(write_genomes(tmp_path / "g", {"g": letters}), tmp_path / "index")
    with web_host(tmp_path) as host:
        gene = write_genomes(tmp_path / "gene", {"gene": letters[:160]})
        [row] = obikmer.profile(gene, f"{host.url}/index").rows
    assert (row.kmers, row.found) == (130, 130)
    assert host.bytes < index.info()["bytes"]["total"] / 3


def test_the_command_writes_a_table_a_matrix_a_plot_and_a_report(study, expected, tmp_path, capfd):
    line = ["profile", str(study / "known"), str(study / "counted")]
    assert run([*line, "--plot", str(tmp_path / "p.png"), "--report", str(tmp_path / "r.json")]) == 0
    out, err = capfd.readouterr()
    assert out == expected.to_tsv()
    assert out.startswith(
        "sample\treference\tabundance\tdepth\tani\tkmers\tfound\tunique_kmers\tunique_found\t"
    )
    assert f"none   0.0%\n  one   {expected.explained['one']:.1%}" in err
    assert (tmp_path / "p.png").read_bytes()[:4] == b"\x89PNG"
    reported = json.loads((tmp_path / "r.json").read_text())["result"]["samples"]
    assert {row["sample"]: row["explained"] for row in reported} == expected.explained
    assert run([*line, "--format", "matrix", "--min-abundance", "0.5", "-q"]) == 0
    assert capfd.readouterr().out == "reference\tnone\tone\ttwo\na1\t0\t1\t0\nc\t0\t0\t1\n"
    assert expected.to_pandas().reference.tolist() == [row.reference for row in expected.rows]
    assert len(expected.plot().axes[0].patches) == 5 * 3


@pytest.mark.parametrize(
    ("settings", "options", "remedy"),
    [
        ({"k": 21}, {}, "build their index with -k 21"),
        ({"payload": "presence"}, {}, "--payload counts"),
        ({"evidence": "approx"}, {}, "reindex --evidence exact"),
        ({}, {"by": "record"}, "needs the references' files"),
        ({}, {"min_ani": 95}, "0.95 for 95%"),
        ({}, {"group_by": "genus"}, "no sample has that key"),
    ],
)
def test_what_cannot_be_profiled_is_refused_with_the_remedy(study, tmp_path, settings, options, remedy):
    samples = obikmer.build(study / "reads/none.fa", tmp_path / "index", **settings)
    with pytest.raises(obikmer.UsageError, match=remedy):
        obikmer.profile(study / "known", samples, **options)
