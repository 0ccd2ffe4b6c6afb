"""Docstrings and tables as Markdown."""

import re
import textwrap
from collections.abc import Iterable, Sequence


def escaped(text: str) -> str:
    """Plain text in which Markdown sees no tags or emphasis. Words in backticks are kept."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([<*])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def prose(docstring: str) -> str:
    """A docstring as paragraphs and lists. An indented paragraph stays as it is."""
    paragraphs = docstring.strip().split("\n\n")
    return "\n\n".join(p if p.startswith("    ") else escaped(p) for p in paragraphs)


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join([line(heading), "|" + "---|" * len(heading), *map(line, rows)])


def page(title: str, introduction: str, parts: Iterable[str]) -> str:
    """A generated page. Its first line, which readers do not see, says where to edit it."""
    warning = "<!-- `make docs` writes this page from the package's source. Edit that instead. -->"
    blocks = warning, f"# {title}", textwrap.dedent(introduction).strip(), *parts
    return "\n\n".join(blocks) + "\n"
