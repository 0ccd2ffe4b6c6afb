"""A tutorial is plain Markdown, whose `python` and `bash` blocks are the cells of a notebook.

In the repository, a stored picture follows each cell that draws one. A notebook and the site show
the cell's own output instead. To run tutorials and store their pictures anew:

    python -m docs.tools.tutorials [NAME ...]
"""

import base64
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import jupytext
import nbclient
from nbformat import NotebookNode

FOLDER = Path(__file__).parent.parent / "tutorials"
_PICTURE = re.compile(r"^!\[.*\]\((figures/.*)\)\n", re.MULTILINE)
_KERNEL = "{name: python3, display_name: Python 3, language: python}"
_HEADER = f"---\njupyter:\n  kernelspec: {_KERNEL}\n---\n\n"


def notebook_of(text: str) -> NotebookNode:
    notebook = jupytext.reads(_HEADER + _PICTURE.sub("", text), "md")
    del notebook.metadata["jupytext"]
    return notebook


def use_this_installation() -> None:
    """Let a tutorial's shell commands find the `parallel-neq` that belongs to this Python."""
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def pictures_of(tutorial: Path) -> dict[Path, bytes]:
    """Run a tutorial in an empty folder. Returns what it draws, by the files that show that."""
    notebook = notebook_of(text := tutorial.read_text(encoding="utf-8"))
    use_this_installation()
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder)
    outputs = (out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ()))
    drawn = [base64.b64decode(data["image/png"]) for data in outputs if "image/png" in data]
    return dict(zip((FOLDER / name for name in _PICTURE.findall(text)), drawn, strict=True))


if __name__ == "__main__":
    for tutorial in sorted(FOLDER.glob("*.md")):
        if tutorial.name.startswith(tuple(sys.argv[1:] or [""])):
            start = time.monotonic()
            for file, picture in pictures_of(tutorial).items():
                file.write_bytes(picture)
            print(f"{tutorial.name} took {time.monotonic() - start:.0f} s", flush=True)
