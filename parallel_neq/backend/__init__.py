"""Distributed vectors and what acts on them. Above this package, a vector is opaque."""
