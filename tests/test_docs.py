"""The manual shows what the program does, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

import obikmer
from docs.tools import commands, examples
from tests import oracle
from workflows.laptop import generate

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
STALE = "If the change is meant, run `make manual` and check the text around it."


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def check(page, folder):
    assert examples.timeless(examples.rerun(page, folder)) == examples.timeless(page.read_text()), STALE


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's data, after the tutorial."""
    folder = tmp_path_factory.mktemp("demo")
    generate(folder)
    check(examples.TUTORIAL, folder)
    return folder


@pytest.mark.parametrize("page", examples.pages(), ids=lambda page: page.stem)
def test_examples_print_what_is_shown(page, demo, tmp_path):
    check(page, shutil.copytree(demo, tmp_path / "demo"))


def test_the_association_studies_find_the_genes(demo, tmp_path):
    folder = shutil.copytree(demo, tmp_path / "demo")
    examples.rerun(ROOT / "docs/guide/association.md", folder)
    for result, planted in (("found", "toxin.fa"), ("adjusted", "gene.fa")):
        [contig] = (folder / result / "contigs.fa").read_text().splitlines()[1::2]
        gene = (folder / planted).read_text().split()[1]
        assert contig in gene or contig in oracle.reverse_complement(gene)
        assert len(contig) > 0.9 * len(gene)


def test_the_reference_of_the_commands_is_current():
    assert commands.PAGE.read_text() == commands.reference(), STALE


def test_the_python_reference_has_every_public_name():
    listed = re.findall(r"^::: obikmer\.(\w+)", (ROOT / "docs/reference/python.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(set(obikmer.__all__) - {"__version__"})
    assert all(getattr(obikmer, name).__doc__ for name in listed)


def test_links_lead_to_files_and_headings():
    broken = []
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *PAGES]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_contents_list_every_page():
    contents = ROOT / "docs/index.md"
    listed = {contents.parent / path for path in re.findall(r"\]\((.*?)\)", contents.read_text())}
    assert set(PAGES) - listed == {contents}


def test_the_modules_that_are_named_exist():
    text = (ROOT / "docs/development/how-it-works.md").read_text()
    modules = [ROOT / "obikmer" / name for name in re.findall(r"`(\w+(?:/\w+)+)`", text)]
    assert modules
    assert [module for module in modules if not (module.is_dir() or module.with_suffix(".py").exists())] == []
