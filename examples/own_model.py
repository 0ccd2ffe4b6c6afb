"""A model from a cell and its hoppings: a honeycomb lattice with a gap of 1 eV."""

import parallel_neq as neq

model = neq.Model.from_hoppings(
    vectors_angstrom=[[2.46, 0], [-1.23, 2.1304]],
    positions_angstrom=[[0, 0], [0, 1.4203]],
    hoppings=[(0, 1, shift, -2.71) for shift in [(0, 0), (0, -1), (-1, -1)]],
    onsite_eV=[0.5, -0.5],
)
setup = {
    "sample": {"cells": [60, 60]},
    "pulse": [{"photon_energy_eV": 1.55, "gamma": 0.001}],
    "numerics": {"trace": "exact"},
    "output": {"snapshots": 0},
}
print(f"absorption {neq.run(setup, model=model)['absorption']:.3%}")
