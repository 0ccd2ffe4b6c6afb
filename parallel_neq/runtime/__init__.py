"""Carry a study to its end: sweeps, the run loop, stopping."""
