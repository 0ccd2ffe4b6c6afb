"""The equation of motion and its numerical solution. Begin with `evolve.py`.

Energies are in eV, times in fs and lengths in angstrom. Every trace is for one spin and the whole
sample, and comes as one row for each estimate: one for each random vector, or a single exact one.
Nothing here calls MPI or opens a file.
"""
