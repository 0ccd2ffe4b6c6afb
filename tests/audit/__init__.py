"""The audit: seeded random inputs, each compared with an independent solver."""
