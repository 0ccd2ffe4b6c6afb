"""Readers of the files that an input names."""
