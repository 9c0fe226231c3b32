"""`--report`, as JSON and as a page."""

import html.parser
import json
import os
import statistics

import pytest

import obikmer
from obikmer.cli import app
from obikmer.runtime.watching.phase import Durations
from tests.conftest import wait_until

MARKUP = "<img src=x onerror=alert(1)>&amp;"


class Page(html.parser.HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(file.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(attributes)

    def handle_data(self, text):
        self.text += text


@pytest.fixture
def folder(tmp_path, genome, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.fa").write_bytes(genome)
    return tmp_path


def report(name="r.json"):
    with open(name) as file:
        return json.load(file)


def test_a_build_reports_its_inputs_phases_memory_and_warnings(folder, genome):
    (folder / "b.fa").write_text(">r\nAC\n")
    assert app.run(["build", "-o", "index", "--memory", "2G", "--report", "r.json", "a.fa", "b.fa"]) == 0
    facts = report()
    assert (facts["command"], facts["status"], facts["samples"]) == ("build", "done", ["a", "b"])
    assert [(os.path.basename(each["name"]), each["bytes"]) for each in facts["inputs"]] == [
        ("a.fa", len(genome)),
        ("b.fa", 6),
    ]
    phases = {phase["name"]: phase for phase in facts["phases"]}
    assert {"scatter", "index", "commit"} <= set(phases)
    assert phases["scatter"]["bytes_done"] == len(genome) + 6
    assert phases["index"]["tasks_done"] == phases["index"]["tasks"] > 0
    assert facts["memory"]["limit_bytes"] == 2 * 10**9
    assert facts["memory"]["peak_bytes"] > 50 * 10**6
    assert ["b.fa" in warning for warning in facts["warnings"]] == [True]
    assert (facts["requests"], facts["lost_workers"], facts["result"]["k-mers"]) == (0, [], 4970)
    assert sorted(os.listdir()) == ["a.fa", "b.fa", "index", "r.json"]


def test_the_page_is_there_while_the_command_runs_and_then_stops_reloading(held_build, tmp_path):
    file = tmp_path / "r.html"
    with held_build("--quiet", "--report", "r.html"):
        first = file.read_text()
        assert ("http-equiv", "refresh") in Page(file).attributes
        wait_until(lambda: file.read_text() != first, "a newer page")
        assert "running" in Page(file).text
    assert ("http-equiv", "refresh") not in Page(file).attributes
    assert "running" not in Page(file).text.partition("Version")[2]


def test_labels_and_paths_stay_text_and_the_page_needs_nothing_else(folder):
    odd = os.fsdecode(f"{MARKUP}.fa".encode())
    (folder / odd).write_text(">r\nAC\n")
    assert app.run(["build", "-o", f"{MARKUP}.idx", "--report", "r.html", "a.fa", odd]) == 0
    assert app.run(["dump", os.fsdecode(b"\xff" + MARKUP.encode()), "--report", "failed.html"]) == 1
    for page in Page(folder / "r.html"), Page(folder / "failed.html"):
        assert page.text.count(MARKUP) >= 2
        assert not page.tags & {"img", "script", "link", "a"}
        assert not {name for name, _ in page.attributes} & {"src", "href", "onerror"}


def test_requests_are_counted_and_no_credential_appears(folder, s3, s3_endpoint):
    options = {"key": "made-up-key", "secret": "made-up-secret"}
    obikmer.build("a.fa", f"{s3}/index", storage_options=options, report="r.json")
    facts = report()
    assert facts["requests"] > 5
    assert facts["bytes_written"] >= facts["result"]["bytes"] > 0
    url = f"{s3_endpoint.replace('//', '//me:made-up-password@')}/none/x.fa?token=made-up-token"
    assert app.run(["build", "-o", "index", url, "--report", "failed.json"]) == 1
    failed = report("failed.json")
    assert (failed["status"], failed["arguments"]["inputs"]) == ("failed", [f"{s3_endpoint}/none/x.fa"])
    assert "/none/x.fa" in failed["error"]
    assert "made-up" not in json.dumps([facts, failed])


def test_the_commands_that_read_report_too(folder):
    obikmer.build("a.fa", "index")
    for line in (
        "query index a.fa",
        "distance index",
        "verify index",
        "superkmers --dereplicate a.fa",
        "estimate spectrum a.fa",
    ):
        assert app.run([*line.split(), "--report", "r.json"]) == 0
        assert line.startswith(report()["command"])
        assert {phase["status"] for phase in report()["phases"]} == {"done"}, line


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("build -o new a.fa --report r.txt", ".json or .html"),
        ("build -o new a.fa --report missing/r.json", "No such file"),
        ("build -o new a.fa --report s3://bucket/r.json", "on this machine"),
        ("build -o new a.fa --report new/r.json", "inside the output"),
        ("verify old --report old/zarr.json", "inside an index"),
        ("build -o new --samples sheet.json --report ./sheet.json", "as its samples"),
    ],
)
def test_a_report_that_cannot_be_written_or_would_do_harm_is_refused_at_once(folder, capfd, line, cause):
    (folder / "old").mkdir()
    for name in ("old/zarr.json", "sheet.json"):
        (folder / name).write_text("{}")
    assert app.run(line.split()) == 2
    assert cause in capfd.readouterr().err
    assert report("old/zarr.json") == report("sheet.json") == {}
    assert not (folder / "new").exists()


def test_the_skew_of_tasks_is_that_of_their_times():
    seconds, durations = [1.1**n for n in range(101)], Durations()
    for each in seconds:
        durations.add(each)
    assert durations.quantile(0.5) == pytest.approx(statistics.median(seconds), rel=0.03)
    assert durations.quantile(0.9) == pytest.approx(seconds[90], rel=0.03)
    assert durations.longest == seconds[-1]
