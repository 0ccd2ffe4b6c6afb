"""Text in aligned columns."""


def aligned(rows: list[list[str]]) -> str:
    """Rows of cells as lines of text, with each column as wide as its longest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
