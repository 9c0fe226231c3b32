"""The commands that write results, against the oracle."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo, SeqIO
from scipy.spatial.distance import pdist, squareform

from tests import oracle

METRICS = "bray-curtis relfreq-bray-curtis euclidean relfreq-euclidean hellinger jaccard hamming mash".split()  # noqa: SIM905
METRICS += ["jensen-shannon"]


def sequences(outcome):
    assert outcome.status == 0, outcome.err
    return [str(record.seq) for record in SeqIO.parse(io.StringIO(outcome.out), "fasta")]


def test_dump_has_a_header_and_every_row(cli, dump, study):
    assert cli(f"dump {study.index}").rows[0] == ["kmer", "a", "b", "c"]
    assert dump(study.index) == study.table()


def test_unitigs_hold_every_kmer_once(cli, study):
    assert oracle.count(sequences(cli(f"unitigs {study.index}")), 31) == dict.fromkeys(study.table(), 1)


def test_superkmers_hold_every_occurrence(cli, study):
    cut = sequences(cli(f"superkmers -k 15 --theta 0 {study.folder}/b.fa"))
    assert oracle.count(cut, 15) == oracle.count(study.reads["b"], 15)


def test_lookup_answers_in_the_order_given_on_either_strand(cli, study):
    kmer, row = max(study.table().items())
    other, absent = oracle.reverse_complement(kmer), "GATTACACCGTAGCTTGACGGATCCATGCAA"
    assert cli(f"lookup {study.index} {other} {absent} {kmer}").rows == [
        ["kmer", "a", "b", "c"],
        [other, *map(str, row)],
        [absent, "0", "0", "0"],
        [kmer, *map(str, row)],
    ]


def test_lookup_reads_a_dump_from_standard_input(cli, shell, study):
    assert cli(f"dump {study.index} -o dump.tsv").status == 0
    assert shell(f"obikmer lookup {study.index} - < dump.tsv").out == Path("dump.tsv").read_text()


def test_query_counts_the_positions_that_each_sample_holds(cli, study):
    table, expected = study.table(), [["id", "kmers", "found", "a", "b", "c"]]
    for number, read in enumerate(study.reads["a"]):
        rows = [table[kmer] for kmer in oracle.windows(read, 31) if oracle.is_complex(kmer, 0.7)]
        held = [sum(row[sample] > 0 for row in rows) for sample in range(3)]
        expected.append([f"a{number}", *map(str, [len(rows), len(rows), *held])])
    line = f"query {study.index} {study.folder}/a.fa"
    assert cli(line).rows == expected
    assert cli(f"{line} --no-header --min-fraction 0.5").rows == expected[1:3]
    assert [json.loads(row[0])["id"] for row in cli(f"{line} --format jsonl --detail").rows] == [
        "a0",
        "a1",
        "a2",
    ]
    fractions = cli(f"{line} --value fraction").rows[1]
    assert float(fractions[4]) == pytest.approx(int(expected[1][4]) / int(expected[1][1]), abs=1e-4)


def test_query_takes_sequences_and_whole_files(cli, study):
    first, second, _ = study.reads["a"]
    line, file = f"query {study.index} --format long", f"{study.folder}/a.fa"
    by_record = cli(f"{line} {file}").rows
    given = [[f"sequence{int(name[1]) + 1}", *rest] for name, *rest in by_record[1:]]
    assert cli(f"{line} {file} --sequence {first} --sequence {second}").rows == [
        by_record[0],
        *given,
        *by_record[1:],
    ]
    kmers = str(len(first) + len(second) - 60)
    assert cli(f"{line} {file} --by file --value fraction --min-value 0.9").rows[1:] == [
        ["a", "a", kmers, "1.000000"]
    ]
    assert "1 record is too short" in cli(f"{line} --sequence ACGT").err
    assert (cli(line).status, cli(f"{line} --sequence AC_GT").out) == (2, "")


def test_spectrum_in_its_layouts(cli, study):
    spectra = {
        label: sorted(oracle.spectrum(c).items()) for label, c in zip("abc", study.columns(), strict=True)
    }
    expected = [[label, str(count), str(n)] for label, pairs in spectra.items() for count, n in pairs]
    assert cli(f"spectrum {study.index} --plot s.png").rows == [["sample", "count", "kmers"], *expected]
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    histo = cli(f"spectrum {study.index} --sample b --histo").out
    assert histo == "".join(f"{count} {n}\n" for count, n in spectra["b"])


def test_distance_as_a_matrix_and_as_a_tree(cli, study):
    counts = np.array(list(study.table().values())).T
    header, *rows = cli(f"distance {study.index}").rows
    assert header == ["sample", "a", "b", "c"]
    assert np.array(rows)[:, 1:].astype(float) == pytest.approx(squareform(pdist(counts, "braycurtis")))
    phylip = cli(f"distance {study.index} --metric jaccard --threshold 2 --format phylip").out.splitlines()
    assert phylip[0] == "3"
    assert float(phylip[1].split()[2]) == pytest.approx(pdist(counts[:2] >= 2, "jaccard")[0])
    tree = Phylo.read(io.StringIO(cli(f"distance {study.index} --tree upgma").out), "newick")
    assert sorted(leaf.name for leaf in tree.get_terminals()) == ["a", "b", "c"]


def test_several_metrics_go_to_a_folder_or_behind_a_prefix(cli, study, tmp_path):
    assert cli(f"distance {study.index} --metric all -o d/").status == 0
    assert sorted(path.name for path in Path("d").iterdir()) == sorted(f"{name}.tsv" for name in METRICS)
    assert cli(f"distance {study.index} --metric mash --metric jaccard -o p --plot h.svg").status == 0
    made = sorted(path.name for path in tmp_path.iterdir())
    assert made == ["d", "h.jaccard.svg", "h.mash.svg", "p.jaccard.tsv", "p.mash.tsv"]
    alone = cli(f"distance {study.index} --metric mash").out
    assert Path("d/mash.tsv").read_text() == Path("p.mash.tsv").read_text() == alone


def test_info_for_people_and_for_programs(cli, study):
    facts = json.loads(cli(f"info {study.index} --json").out)
    assert [sample["label"] for sample in facts["samples"]] == ["a", "b", "c"]
    assert (facts["format_version"], facts["n_kmers"], facts["n_layers"]) == (2, len(study.table()), 1)
    assert (facts["layout"], facts["m"], facts["bytes"]["evidence"]) == ("dense", 15, 0)
    lines = [line.split() for line in cli(f"info {study.index}").out.splitlines()]
    assert ["K-mers", f"{len(study.table()):,}"] in lines
    column = study.columns()[1]
    assert ["b", f"{len(column):,}", f"{sum(column.values()):,}", "1", "or", "more"] in lines


def test_verify_names_a_damaged_object(cli, study):
    shutil.copytree(study.index, "i")
    victim = max(Path("i").rglob("c.0"), key=lambda path: path.stat().st_size)
    content = bytearray(victim.read_bytes())
    content[len(content) // 2] ^= 1
    victim.write_bytes(content)
    done = cli("verify i")
    assert done.status == 1
    assert str(victim.parent.relative_to("i")) in done.err


def test_estimate_spectrum(cli, reads):
    counts = oracle.count(reads.reads["b"], 21)
    facts = json.loads(cli(f"estimate spectrum -k 21 --json {reads.folder}/b.fa").out)
    assert (facts["f0"], facts["f1"]) == (pytest.approx(len(counts), rel=0.05), counts.total())
    assert ["f1", str(counts.total())] in cli(f"estimate spectrum -k 21 {reads.folder}/b.fa").rows


def test_estimate_evidence_derives_the_third_setting(cli):
    facts = json.loads(cli(f"estimate evidence -b 8 --fp {2**-24} --json").out)
    assert (facts["z"], facts["effective_k"], facts["fp_window"]) == (3, 33, 2**-24)
    assert ["z", "3"] in cli(f"estimate evidence -b 8 --fp {2**-24}").rows
