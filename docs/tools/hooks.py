"""What MkDocs needs beyond the pages: the commands as they are now, and the files that pages link to."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from docs.tools import commands

ROOT = Path(__file__).parents[2]
# A link from a page in a folder of docs/ to elsewhere in the repository.
_OUTSIDE = re.compile(r"\]\(\.\./\.\./([^)]+)\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Give a page to each file or folder of the repository that is linked to. A missing one is an error."""
    linked = {path for page in files.documentation_pages() for path in _OUTSIDE.findall(page.content_string)}
    for path in sorted(linked):
        source = ROOT / path
        if source.is_dir():
            names = sorted(os.path.relpath(file, source) for file in source.rglob("*") if file.is_file())
            text = "\n".join(name for name in names if "__pycache__" not in name)
        else:
            text = source.read_text()
        language = source.suffix.removeprefix(".") or "text"
        content = f"---\nsearch:\n  exclude: true\n---\n# {path}\n\n````{language}\n{text}\n````\n"
        files.append(File.generated(config, f"source/{path}.md", content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "reference/commands.md":
        return commands.reference()
    return _OUTSIDE.sub(r"](../source/\1.md)", markdown)
