"""Sphinx's settings for `make docs`. The front page is the README, whose list of the manual's pages is the menu."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "pulsetrace"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "data", "models", "reports", "site"]
myst_heading_anchors = 4
highlight_language = "text"
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["wide.css"]
html_show_copyright = html_copy_source = False


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for caption, links in re.findall(r"(?m)^- ([\w ]+): (\[.*)", source[0]):
            pages = "\n".join(re.findall(r"\((\S+)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    elif page.startswith("docs/results/"):  # the page of results links these
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_index)
