"""The sample and the light: cells, hoppings, disorder, moving atoms and pulses.

Nothing here uses MPI. Start with cell.py, grid.py and sample.py, in that order.
"""
