"""Sphinx's settings for the manual, which is built from the Markdown that the repository shows.

The site is read from the disk, so no page may ask the network for a script, a font or a style.
"""

import posixpath
import re
import tomllib
from pathlib import Path

import jupytext
from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).parents[2]
CONTENTS = "docs/README"

project = "Wattahead"
release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
extensions = ["myst_nb", "sphinx_copybutton"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "mlruns", "out", "tests", "wattahead"]
smartquotes = False  # It would turn a flag's two hyphens into a dash.

# Anchors and equations are read as GitHub reads them.
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True

html_theme = "furo"
html_title = f"Wattahead {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # A browser lets no page on the disk fetch another.
html_use_index = False
copybutton_exclude = ".linenos, .gp, .go"


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Give the first page a sidebar with the sections and the lists of docs/README.md.

    A folder's README brings the folder's other pages. Pages that nothing lists come last.
    """
    if name != root_doc:
        return
    contents = (ROOT / f"{CONTENTS}.md").read_text()
    sections = {"": [CONTENTS]}
    for heading, body in re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", contents, re.MULTILINE):
        links = re.findall(r"^- \[[^]]+\]\(([^)#]+)\.md\)", body, re.MULTILINE)
        sections[heading] = [posixpath.normpath(f"docs/{link}") for link in links]
    left = sorted(app.env.found_docs - {root_doc}.union(*sections.values()))
    for pages in sections.values():
        folders = {page.removesuffix("README") for page in pages if page != CONTENTS}
        pages += [page for page in left if f"{posixpath.dirname(page)}/" in folders]
    sections["More"] = sorted(set(left).difference(*sections.values()))
    for heading, pages in sections.items():
        caption = [f":caption: {heading}"] if heading else []
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *caption, "", *pages, "```", ""])


def read_notebook(app: Sphinx, name: str, source: list[str]) -> None:
    """Hand a notebook in jupytext's plain Markdown to MyST-NB, which runs only its own form."""
    if source[0].startswith("---\njupyter:"):
        notebook = jupytext.reads(source[0], "md")
        link = f"{{nb-download}}`Download it for Jupyter <{Path(name).name}.ipynb>`"
        opening = notebook.cells[0]
        opening.source = opening.source.replace("\n## ", f"\n{link}\n\n## ", 1)
        source[0] = jupytext.writes(notebook, "md:myst")


def write_equation(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write LaTeX as MathML, which a browser draws with no script."""
    is_block = isinstance(node, nodes.math_block)
    # latex2mathml knows amsmath's `align*`, but not `aligned`, which is the one that GitHub takes.
    latex = node.astext().replace("{aligned}", "{align*}")
    mathml = convert(latex, display="block" if is_block else "inline")
    for command in re.findall(r">(\\[A-Za-z]+)", mathml):
        logging.getLogger(__name__).warning("unknown LaTeX command %s", command, location=node)
    writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def write_index(app: Sphinx, error: Exception | None) -> None:
    """Copy the first page to the name that browsers and servers look for."""
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / f"{root_doc}.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.connect("source-read", add_navigation)
    app.connect("source-read", read_notebook)
    app.connect("build-finished", write_index)
