"""Time pybinding and KITE on graphene with W = 1 eV, in complex double precision.

This runs in an environment of its own, without parallel-neq: rivals.py TASK OUTPUT.json
A time for the density of states is the difference between a long and a short run, so that
set-up does not count.
"""

import json
import sys
import time

import h5py
import kite
import numpy as np
import pybinding as pb

CELLS, SCALE, VECTORS = 512, 8.75, 8
SITES = 4 * CELLS**2
BOND = 0.246 / np.sqrt(3)


def lattice():
    cell = pb.Lattice(a1=[0.246, 0], a2=[0, 3 * BOND])
    places = [[0, 0], [0.123, BOND / 2], [0.123, 1.5 * BOND], [0, 2 * BOND]]
    cell.add_sublattices(*zip("ABCD", places, strict=True))
    bonds = ["AB", [0, 0]], ["AB", [-1, 0]], ["BC", [0, 0]], ["CD", [0, 0]], ["CD", [1, 0]]
    cell.add_hoppings(*((shift, *pair, -2.71) for pair, shift in [*bonds, ["DA", [0, 1]]]))
    return cell


def rate_and_moments(moments_of, short, long, vectors):
    """Nanoseconds for each moment, site and vector; and the long run's moments."""
    seconds = {short: [], long: []}
    for count in short, long, short, long:
        start = time.perf_counter()
        moments = moments_of(count)
        seconds[count].append(time.perf_counter() - start)
    rate = (min(seconds[long]) - min(seconds[short])) / ((long - short) * SITES * vectors)
    return 1e9 * rate, moments


def pybinding():
    @pb.onsite_energy_modifier(is_double=True)
    def anderson(energy):
        return energy + np.random.uniform(-0.5, 0.5, energy.shape)

    size = pb.primitive(CELLS, CELLS)
    model = pb.Model(lattice(), size, anderson, pb.force_complex_numbers())
    assert model.hamiltonian.dtype == np.complex128
    solver = pb.kpm(model, energy_range=(-SCALE, SCALE), num_threads=1, silent=True)
    energies = np.linspace(-8, 8, 161)

    def density(count):
        resolution = np.pi / (count - 2)
        assert solver.kernel.required_num_moments(resolution) == count
        broadening = resolution * solver.scaling_factors[0]
        return solver.calc_dos(energies, broadening, num_random=VECTORS).data / SITES

    rate, values = rate_and_moments(density, 34, 162, VECTORS)
    return {"rate": rate, "energies": energies.tolist(), "density": values.tolist()}


def kite_seconds(cells, request):
    """Computes the moments of what `request` asks for, into kite.h5."""
    cell = lattice()
    disorder = kite.Disorder(cell)
    for name in "ABCD":
        disorder.add_disorder(name, "Uniform", 0.0, 1 / np.sqrt(12))
    setup = kite.Configuration(
        divisions=[1, 1],
        length=[cells, cells],
        boundaries=["periodic"] * 2,
        is_complex=True,
        precision=1,
        spectrum_range=[-SCALE, SCALE],
    )
    task = kite.Calculation(setup)
    request(task)
    kite.config_system(cell, setup, task, disorder=disorder, filename="kite.h5")
    start = time.perf_counter()
    kite.execute.kitex("kite.h5")
    return time.perf_counter() - start


def quantum_kite():
    def moments(count):
        kite_seconds(CELLS, lambda task: task.dos(num_points=100, num_moments=count, num_random=1))
        with h5py.File("kite.h5") as file:
            return file["Calculation/dos/MU"][()].ravel()

    rate, values = rate_and_moments(moments, 34, 162, 1)
    real = values["r"] if values.dtype.names else values.real
    return {"rate": rate, "moments": (real / real[0]).tolist(), "scale": SCALE}


def dos():
    return {"pybinding": pybinding(), "KITE": quantum_kite()}


def conductivity():
    """sigma_xx in e^2 / 4 hbar on 128 x 128 cells, with one vector and 0.1 eV of broadening."""
    seconds = kite_seconds(
        128, lambda task: task.conductivity_optical("xx", 1024, 512, 1, 1, 0.026)
    )
    kite.execute.kitetools("kite.h5 --CondOpt -F 0 -S 0.1 -O 1 6 26 -E 1024")
    energies, real, _ = np.loadtxt("optcond.dat").T
    # KITE gives it in e^2 / h, for one spin.
    return {"seconds": seconds, "energies": energies.tolist(), "sigma": (real * 4 / np.pi).tolist()}


if __name__ == "__main__":
    with open(sys.argv[2], "w") as stream:
        json.dump({"dos": dos, "conductivity": conductivity}[sys.argv[1]](), stream)
