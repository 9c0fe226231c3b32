"""What holds for every command: exit statuses, messages, outputs and signals."""

import bz2
import gzip
import inspect
import lzma
import os
import re
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import obikmer
from obikmer.api.output import write_text
from obikmer.cli import app, options
from obikmer.seqio.formats import detect_compression
from tests.seqio.reading import bgzf_blocks, zstd

DOCS = Path(__file__).parents[2] / "docs/reference/commands.md"
NAMES = [command.__name__.rstrip("_") for command in app.COMMANDS]
NAMES += [f"estimate {command.__name__}" for command in app.ESTIMATES]


@pytest.mark.parametrize("name", NAMES)
def test_every_command_and_option_is_in_the_docs(cli, name):
    usage, docs = cli(f"{name} --help"), DOCS.read_text()
    assert usage.status == 0
    assert f"obikmer {name}" in docs
    flags = set(re.findall(r"^  (?:-\w, )?(--?[\w-]+)", usage.out, re.MULTILINE))
    assert {flag for flag in flags if not re.search(rf"{flag}(?![\w-])", docs)} == set()


@pytest.mark.parametrize(("name", "command"), list(zip(NAMES, app.COMMANDS + app.ESTIMATES, strict=True)))
def test_grouped_options_have_their_names_and_defaults_in_python(name, command):
    name = {"query": "write_query", "serve": "run_server"}.get(name, name.replace(" ", "_"))
    for group in {*command.__annotations__.values()} & {*options.OptionGroup.__subclasses__()}:
        twin = {options.Caching: "open", options.Choosing: "filter"}.get(group, name)
        parameters = inspect.signature(
            getattr(obikmer.Index, twin, None) or getattr(obikmer, twin)
        ).parameters
        for key in group.__annotations__:
            default = getattr(getattr(group, key), "default", getattr(group, key))
            assert str(parameters[key].default) == str(default) or default is None


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("build -o new", 2, "no input"),
        ("build {reads}", 2, "--output"),
        ("build -o new {reads} -k 64", 2, "-k"),
        ("build -o new {reads} --min-count few", 2, "--min-count"),
        ("build -o new {reads} --payload weights", 2, "--payload"),
        ("build -o new {reads} --memory 1M", 2, "--memory"),
        ("build -o new {reads} --workers 0", 2, "--workers"),
        ("build -o new missing.fq", 1, "missing.fq"),
        ("profile {reads}/a.fa {reads}/b.fa -k 0", 2, "-k"),
        ("info nowhere", 1, "nowhere"),
        ("dump {index} -o absent/out.tsv", 1, "absent/out.tsv"),
        ("dump {index} -o .", 2, "folder"),
        ("dump {index} -o /dev/full", 1, "/dev/full: No space left"),
        ("lookup {index} ACGT", 2, "ACGT"),
        ("spectrum {index} --histo", 2, "--sample"),
        ("spectrum {index} --plot spectrum.docx", 2, "spectrum.docx"),
        ("spectrum {index} --plot s.svg -o ./s.svg", 2, "--plot needs a place of its own"),
        ("profile {reads}/a.fa {reads}/b.fa --plot p.svg -o p.svg", 2, "--plot needs a place of its own"),
        ("distance {index} --metric cosine", 2, "cosine"),
        ("distance {index} --metric all", 2, "-o FOLDER/"),
        ("distance {index} --tree nj --format phylip", 2, "--tree"),
        ("estimate evidence -b 8 -z 2 --fp 0.1", 2, "two of"),
    ],
)
def test_a_failure_is_a_short_message_and_leaves_nothing(cli, study, tmp_path, line, status, said):
    done = cli(line.format(reads=study.folder, index=study.index))
    assert (done.status, done.out) == (status, ""), done.err
    assert said in done.err.partition("Error: ")[2]
    assert "Traceback" not in done.err
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_failure_half_way_keeps_the_previous_result(cli, study, tmp_path):
    (tmp_path / "cut.fq").write_text("@r\nACGT\n+\nIIII\n" * 1000 + "@r\nACGT\n")
    (tmp_path / "hits.tsv").write_text("earlier")
    assert cli(f"query {study.index} {study.folder}/a.fa cut.fq -o hits.tsv").status == 1
    assert (tmp_path / "hits.tsv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["cut.fq", "hits.tsv"]


def test_a_result_never_overwrites_an_input(cli, shell, study):
    reads = study.folder / "a.fa"
    before = reads.read_bytes()
    Path("link").symlink_to(reads)
    for inputs in (f"{reads} -o {reads}", f"{reads} -o link", f"{study.folder} -o {reads}"):
        assert cli(f"query {study.index} {inputs}").status == 2
    assert shell(f"obikmer query {study.index} - -o {reads} < {reads}").status == 2
    assert cli(f"dump {study.index} -o {study.index}/zarr.json").status == 2
    assert reads.read_bytes() == before


def test_a_result_follows_links_keeps_permissions_and_may_be_compressed(cli):
    expected = cli("estimate evidence").out
    Path("private").touch(0o600)
    Path("link").symlink_to("private")
    for name in ("link", "out.gz", "/dev/null"):
        assert cli(f"estimate evidence -o {name}") == (0, "", "")
    assert Path("link").is_symlink()
    assert Path("private").read_text() == gzip.decompress(Path("out.gz").read_bytes()).decode() == expected
    assert stat.S_IMODE(os.stat("private").st_mode) == 0o600
    assert stat.S_ISCHR(os.stat("/dev/null").st_mode)


@pytest.mark.parametrize(
    ("suffix", "compression"),
    [("GZ", "gzip"), ("bgz", "BGZF"), ("bz2", "bzip2"), ("xz", "xz"), ("zst", "zstd"), ("zstd", "zstd")],
)
@pytest.mark.usefixtures("cli")
def test_a_result_is_compressed_as_its_suffix_says(suffix, compression):
    decompress = {"bzip2": bz2, "xz": lzma, "zstd": zstd}.get(compression, gzip).decompress
    for text in ("", "kmer\t1\n" * 20_000):
        write_text(text, f"out.tsv.{suffix}")
        stored = Path(f"out.tsv.{suffix}").read_bytes()
        assert (detect_compression(stored), decompress(stored).decode()) == (compression, text)
        assert stored.endswith(bgzf_blocks(b"")[-1]) == (compression == "BGZF")


@pytest.mark.parametrize(("name", "suffix"), [("a.csv", ".csv"), ("a.CSV.xz", ".csv"), ("a.zip", ".zip")])
def test_a_suffix_that_the_result_belies_is_pointed_out(cli, name, suffix):
    assert f"Warning: The output is named {suffix}" in cli(f"estimate evidence -o {name}").err


@pytest.mark.parametrize(
    "redirection",
    ["-o /dev/stdout >> log", "-o /dev/fd/3 3>> log", "-o /dev/stderr 2>> log", "-o >(cat) | cat >> log"],
)
def test_a_result_may_go_to_an_open_descriptor(cli, shell, redirection):
    done = shell(f"echo first > log; {{ obikmer estimate evidence {redirection}; }} >> log; cat log")
    assert done.out == "first\n" + cli("estimate evidence").out


@pytest.mark.parametrize("command", ["dump", "info"])
def test_a_closed_pipe_is_not_an_error(study, command):
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "obikmer", command, "--quiet", study.index]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("line", ["build -o out -", "query {index} - -o out"])
def test_a_signal_stops_a_command_that_waits_for_input(cli, study, tmp_path, line, number):
    command = [sys.executable, "-m", "obikmer", *line.format(index=study.index).split()]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal
    ) as process:
        # More than a pipe holds, so this returns only once the command is reading.
        process.stdin.write(f">r\n{study.reads['a'][0]}\n".encode() * 3000)
        process.stdin.flush()
        process.send_signal(number)
        try:
            assert process.wait(20) == 1
        finally:
            process.kill()
        said = process.stderr.read().decode()
    assert said.endswith("Error: Interrupted.\n")
    assert "Traceback" not in said
    assert not (tmp_path / "out").is_file()
    assert not list(tmp_path.glob(".obikmer-*"))
    assert cli("info out").status == 1


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("info {index}", "numba dask distributed zarr fsspec"),
        ("lookup {index} GATTACACCGTAGCTTGACGGATCCATGCAA", "dask distributed zarr fsspec"),
    ],
)
def test_quick_commands_load_only_what_they_need(shell, study, line, unwanted):
    done = shell(f"PYTHONPROFILEIMPORTTIME=1 obikmer {line.format(index=study.index)}")
    assert done.status == 0
    loaded = {row.rpartition("|")[2].strip().split(".")[0] for row in done.err.splitlines()}
    assert not loaded & set(unwanted.split())
