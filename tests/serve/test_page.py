"""The page in a real browser, from pasting to downloading."""

import csv
import gzip
import io

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from playwright.sync_api import expect

from benchmarks import harness
from benchmarks.clients import serving
from tests import oracle
from tests.deploy.conftest import require  # noqa: F401
from tests.serve.browser import chromium
from tests.serve.study import GENE, LABELS, MARKUP, MAX_RECORDS, METADATA, READS

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser(require):  # noqa: F811
    require("chromium", hint="Debian's chromium")
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, server):
    """It fails the test if a script fails or is injected, or if anything is asked of another server."""
    with browser.new_page() as page:
        errors, urls = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        page.goto(f"http://127.0.0.1:{server.port}/")
        expect(page.locator("#sequence")).to_be_focused()
        yield page
        assert not errors
        assert page.evaluate("window.harmed") is None
        assert page.locator("main img, main script, main b").count() == 0
        assert all(url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in urls)


def search(page, text):
    page.fill("#sequence", text)
    page.keyboard.press("Control+Enter")
    expect(page.locator("#verdict")).to_be_focused()
    return page.text_content("#verdict")


def rows(page):
    return page.evaluate(
        "[...table.tBodies[0].rows].map(row => [...row.cells].map(cell => cell.textContent))"
    )


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def entry(format):
    annotations = {"molecule_type": "DNA"}
    record = SeqRecord(Seq(GENE), "AB123", "AB123", "a gene; ORIGIN unknown", annotations=annotations)
    record.letter_annotations["phred_quality"] = [31] * len(GENE)  # Written as @, which also starts a record.
    SeqIO.write(record, text := io.StringIO(), format)
    return text.getvalue()


def test_from_pasting_to_downloading(page):
    assert search(page, f">=cmd|{MARKUP.replace(' ', '/')}\n{GENE}").startswith("Found in 60 of 60 samples")
    assert [row[0] for row in rows(page)] == LABELS[::-1][:50]
    assert rows(page)[0] == [LABELS[-1], "100%", "1.1×", "=1+1", "54", MARKUP]  # noqa: RUF001
    page.click("#more")
    assert rows(page)[-1][:2] == ["s0", "7.0%"]

    page.get_by_role("button", name="<b>day</b>").press("Enter")
    assert [row[4] for row in rows(page)] == [str(day) for day in range(-5, 55)]
    page.get_by_role("button", name=MARKUP + "é").press("Enter")
    expect(page.locator("figcaption")).to_contain_text(f"in {MARKUP}é, at most 3.0")
    assert page.locator("figure path.depth").bounding_box()["width"] > 500

    table = downloaded(page)
    assert [row["sample"] for row in table] == LABELS
    for row in table:
        counts = oracle.sample_counts(READS[row["sample"]], 31, 0.7)
        assert (int(row["pieces_found"]), int(row["pieces_searched"])) == (len(counts), 1270)
        assert float(row["depth"]) == pytest.approx(sum(counts.values()) / 1270, abs=1e-6)
        assert row["sequence"].startswith("'=cmd|<img")
        assert row["site"] == METADATA[row["sample"]]["site"].replace("=", "'=")
        assert (row["<b>day</b>"], row["note"]) == (METADATA[row["sample"]]["<b>day</b>"], MARKUP)


def test_filters_and_groups(page):
    search(page, GENE)
    page.fill("#filter", "SOIL")
    page.select_option("#least", "0.8")
    kept = ["s49", "s52", "s55", MARKUP + "é"][::-1]
    assert [row[0] for row in rows(page)] == [row["sample"] for row in downloaded(page)] == kept
    page.fill("#filter", "")
    page.select_option("#group", "site")
    assert [row[:3] for row in rows(page)] == [
        ["=1+1", "25.0%", "5 of 20"], ["soil", "20.0%", "4 of 20"], ["gut", "20.0%", "4 of 20"]
    ]  # fmt: skip
    page.get_by_role("button", name="soil").click()
    assert [row[0] for row in rows(page)] == kept


def test_it_takes_what_people_paste(page):
    numbered = entry("genbank").partition("\nORIGIN")[2]
    forms = [
        GENE.lower(),
        numbered,
        f"5'-{GENE.replace('T', 'U')}-3'",
        f"\ufeff\n>a b\r\n{GENE[:70]}--\r\n{GENE[70:]}\r\n",
    ]
    for text in [*forms, *map(entry, ["genbank", "embl", "fastq"])]:
        search(page, text)
        assert "1,300 letters" in page.text_content("#explanation"), text
        assert rows(page)[0][:2] == [LABELS[-1], "100%"]
    search(page, entry("genbank") * 2)
    assert [text.split(":")[0] for text in page.locator("#record option").all_text_contents()] == [
        "AB123",
        "AB123 (2)",
    ]


def test_it_explains_what_it_cannot_find(page):
    explained = {
        "MKTLLILAVVAAALAQPEEIFLLPQSTEDKLIPFEQ": "This looks like a protein",
        GENE[:30]: "This sequence is too short",
        GENE[::-1]: "No sample holds this sequence",
        "N" * 40 + "A" * 40: "Nothing here can be searched",
        "name: " + GENE: "This does not look like a sequence",
    }
    for text, verdict in explained.items():
        assert search(page, text) == verdict
        expect(page.locator("#table")).to_be_hidden()
    assert (
        search(page, "".join(f">r\n{text}\n" for text in [*explained, GENE[:120]]))
        == "Found in 60 of 60 samples"
    )
    expect(page.locator("#message")).to_contain_text("3 of the 6 sequences could not be searched")
    page.fill("#sequence", f">r\n{GENE[:40]}\n" * (MAX_RECORDS + 1))
    page.click("#submit")
    expect(page.locator("#message")).to_contain_text(f"this server takes {MAX_RECORDS} at a time")


def test_files_examples_and_other_indexes_on_a_phone(page, tmp_path):
    page.set_viewport_size({"width": 360, "height": 700})
    (tmp_path / "gene.fa.gz").write_bytes(gzip.compress(entry("fasta").encode()))
    page.set_input_files("#file", tmp_path / "gene.fa.gz")
    expect(page.locator("#explanation")).to_contain_text("AB123, 1,300 letters")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.select_option("#index", "presence")
    make = (
        "text => { const data = new DataTransfer(); data.items.add(new File([text], 'a.fa')); return data }"
    )
    page.dispatch_event(
        "#sequence", "drop", {"dataTransfer": page.evaluate_handle(make, f">dropped\n{GENE}")}
    )
    expect(page.locator("#explanation")).to_contain_text("dropped, 1,300 letters")
    assert rows(page) == [["59", "100%"], ["10", "23.4%"], ["0", "7.8%"]]

    page.select_option("#index", "set")
    page.click("#example")
    expect(page.locator("#verdict")).to_have_text("The collection holds 100% of it")


def test_a_private_server_asks_for_its_token(page, study, tmp_path):
    with serving(
        harness.obikmer("serve", study / "counts"), tmp_path / "log", {"OBIKMER_TOKEN": "sésame"}
    ) as server:
        page.goto(f"http://127.0.0.1:{server.port}/")
        page.fill("#token", "wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#message")).to_contain_text("not the right one")
        page.fill("#token", "sésame")
        page.keyboard.press("Enter")
        assert search(page, GENE[:120]) == "Found in 60 of 60 samples"
