"""Labels, mates and pooling."""

import os

import pytest

from obikmer.errors import InputError, UsageError
from obikmer.seqio.samples import gather as samples
from obikmer.seqio.samples.gather import gather_samples


@pytest.fixture
def gather(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def gather(*names, content=None, **options):
        for name in names:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(content or (">a\nA\n" if name.endswith(".fa") else "@a\nA\n+\nI\n"))
        return [(s.label, [source.name for source in s.sources]) for s in gather_samples(names, **options)]

    return gather


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("gut.fastq.gz", "gut"),
        ("GCF_000005845.2_genomic.gbff.bz2", "GCF_000005845.2_genomic"),
        ("E. coli.FASTA.ZST", "E. coli"),
        ("strain.1", "strain.1"),
        ("contigs.fa.txt", "contigs"),
        ("reads.gz", "reads"),
        ("001.fna", "001"),
        ("O'Neil (2).fq", "O'Neil (2)"),
        ("lone_R1.fq", "lone_R1"),
        (os.fsdecode(b"\xe9t\xe9.fa"), "été"),
    ],
)
def test_a_file_is_labelled_by_its_name(gather, name, label):
    assert gather(name) == [(label, [name])]


@pytest.mark.parametrize("pattern", ["x_R{}.fq.gz", "x_R{}_001.fastq", "x_{}.fq", "x_{}", "{0}/x_R{0}.fq"])
def test_mates_form_one_sample_where_the_first_was_given(gather, pattern):
    one, two = pattern.format(1), pattern.format(2)
    assert gather("z.fa", two, "a.fa", one) == [("z", ["z.fa"]), ("x", [two, one]), ("a", ["a.fa"])]


@pytest.mark.parametrize("names", [("x_1.fa", "x_2.fa"), ("x_R1.fq", "x_2.fq"), ("x_1.fq", "y_2.fq")])
def test_what_only_resembles_mates_stays_apart(gather, names):
    assert len(gather(*names)) == 2


def test_a_numbered_series_is_warned_about(gather, caplog):
    assert [label for label, _ in gather("x_1.fq", "x_2.fq", "x_3.fq")] == ["x", "x_3"]
    assert "taken for mates" in caplog.text


def test_a_label_pools_everything(gather):
    assert gather("a.fa", "b/a.fa", label="all") == [("all", ["a.fa", "b/a.fa"])]


@pytest.mark.parametrize(
    "names", [("a.fa", "b/a.fq"), ("x.fq", "x_1.fq", "x_2.fq"), ("x_1.fq", "x_2.fq", "b/x_1.fq", "b/x_2.fq")]
)
def test_two_samples_with_one_label_are_refused(gather, names):
    with pytest.raises(InputError, match="two samples would be labelled"):
        gather(*names)


def test_one_file_may_be_two_samples_but_not_twice_one(gather, tmp_path):
    (tmp_path / "link.fa").symlink_to("a.fa")
    assert len(gather("a.fa", "link.fa")) == 2
    with pytest.raises(InputError, match=r"link\.fa: the same file is given twice \(also as a\.fa\)"):
        gather("a.fa", "link.fa", label="x")
    with pytest.raises(InputError, match="the same file is given twice"):
        gather("a.fa", "./a.fa")


@pytest.mark.parametrize("label", ["=1+1", "+a", "-a", "@a", "a\tb", "a\nb", "a\x85", "", "x" * 1001])
def test_unsafe_labels_are_refused(gather, label):
    with pytest.raises(UsageError, match="label"):
        gather("a.fa", label=label)
    if 0 < len(label) < 100:
        with pytest.raises(InputError, match="label"):
            gather(f"{label}.fa")


def test_a_sheet_excludes_other_inputs(gather):
    with pytest.raises(UsageError, match="sheet"):
        gather("a.fa", sheet="sheet.csv")


def test_the_number_of_samples_is_limited(gather, monkeypatch):
    monkeypatch.setattr(samples, "MAX_SAMPLES", 2)
    with pytest.raises(InputError, match="3 samples; the limit is 2"):
        gather("a.fa", "b.fa", "c.fa")
