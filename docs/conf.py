"""Sphinx's settings for `make docs`. The pages are plain Markdown, with the links of the repository.

So the source folder is the repository, the README is the front page, and its table of pages is the menu.
"""

import re
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import reference

import distributed_kaczmarz as dk

project, release = "distributed-kaczmarz", dk.__version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md"]
myst_heading_anchors = 4
smartquotes = False  # they would turn the -- of an option into a dash
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False

GENERATED = {"docs/api": reference.python_names, "docs/commands": reference.commands}


def menu(readme):
    """A group for each heading under "Manual", with the pages that its table links to."""
    text = ""
    for caption, table in re.findall(r"^### (.*)\n\n((?:\|.*\n)+)", readme.partition("\n## Manual")[2], re.M):
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", table, re.M)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return text


def extend(app, name, source):
    if name == root_doc:
        source[0] += menu(source[0])
    elif name in GENERATED:
        source[0] += GENERATED[name]()


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", extend)
    app.connect("build-finished", add_index)
