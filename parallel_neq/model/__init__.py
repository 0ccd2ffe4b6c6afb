"""Cells, hopping, disorder and light. Serial and pure."""
