"""Seeded random inputs, each held to an independent solver."""
