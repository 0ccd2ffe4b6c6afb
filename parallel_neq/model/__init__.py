"""The sample and the light: cells, hoppings, disorder, moving atoms and pulses.

Nothing here uses MPI. Start with cell.py, grid.py and sample.py, in that order. For a structure
that is too large for one rank, go on with ranks.py, parts.py, split_table.py and regions.py.
"""
