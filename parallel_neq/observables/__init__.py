"""One file for each measured quantity: its input keys, its record, its data sets and its plots.

Every file here is imported, so a new one needs no other change. `measurement.py` says what goes in
it, and tests/bond_energy.py is a short example.
"""

from importlib import import_module
from pkgutil import iter_modules

from .measurement import output_keys

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
