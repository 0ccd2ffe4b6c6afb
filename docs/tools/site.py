"""A Sphinx extension that makes a site of pages which are plain Markdown in the repository."""

import re
from pathlib import Path
from typing import Any

import jupytext
from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell
from sphinx.application import Sphinx

from .tutorials import notebook_of, use_this_installation

_LINK = re.compile(r"\[([^\]]*)\]\(([^)]*)\)")
_RUN = """import os, subprocess, sys
_said = subprocess.check_output(["bash", "-ec", {!r}], stderr=subprocess.STDOUT, text=True)
print(_said.replace(os.getcwd(), "~/study").replace(sys.prefix, "~/parallel-neq/.venv"), end="")"""


def setup(app: Sphinx) -> dict[str, Any]:
    use_this_installation()
    app.connect("source-read", _prepare)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    return {"parallel_read_safe": True}


def _prepare(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] += _navigation(source[0])
    elif name.startswith("tutorials/"):
        source[0] = _as_notebook(source[0], Path(app.outdir, f"{name}.ipynb"))


def _navigation(index: str) -> str:
    """The side bar lists each section of the first page, with the pages in its table."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", section, re.MULTILINE)
        caption = section.partition("\n")[0]
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]))
    return "\n" + "\n".join(trees)


def _as_notebook(text: str, download: Path) -> str:
    """Write a tutorial as a notebook to download, and return it in the form that Sphinx runs."""
    notebook = notebook_of(text)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":  # links to other pages would lead nowhere
            cell.source = _LINK.sub(r"\1", cell.source)
    download.parent.mkdir(parents=True, exist_ok=True)
    jupytext.write(notebook, download)
    title, _, rest = text.partition("\n")
    offer = f'<p><a href="{download.name}" download>Download this tutorial as a notebook.</a></p>'
    page = notebook_of(f"{title}\n\n{offer}\n{rest}")
    page.cells = [shown for cell in page.cells for shown in _as_shown(cell)]
    return jupytext.writes(page, "myst")


def _as_shown(cell: NotebookNode) -> list[NotebookNode]:
    """Show a shell cell as plain commands, and run it unseen. `%%bash` would cut its lines."""
    magic, _, commands = cell.source.partition("\n")
    if magic != "%%bash":
        return [cell]
    hidden = new_code_cell(_RUN.format(commands), metadata={"tags": ["remove-input"]})
    return [new_markdown_cell(f"```bash\n{commands}\n```"), hidden]


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so the site needs no network."""
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode
