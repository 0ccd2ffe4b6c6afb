"""Time pybinding and KITE on disordered graphene, in complex double precision.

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


def kite_seconds(cell, cells, boundary, strength, scale, request):
    """Computes the moments of what `request` asks for, into kite.h5."""
    disorder = kite.Disorder(cell)
    for name in cell.sublattices:
        disorder.add_disorder(name, "Uniform", 0.0, strength / np.sqrt(12))
    setup = kite.Configuration(
        divisions=[1, 1],
        length=[cells, cells],
        boundaries=[boundary] * 2,
        is_complex=True,
        precision=1,
        spectrum_range=[-scale, scale],
    )
    task = kite.Calculation(setup)
    request(task)
    kite.config_system(cell, setup, task, disorder=disorder, filename="kite.h5")
    start = time.perf_counter()
    kite.execute.kitex("kite.h5")
    return time.perf_counter() - start


def quantum_kite():
    def moments(count):
        kite_seconds(lattice(), CELLS, "periodic", 1.0, SCALE, lambda task: task.dos(100, count, 1))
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
        lattice(),
        128,
        "periodic",
        1.0,
        SCALE,
        lambda task: task.conductivity_optical("xx", 1024, 512, 1, 1, 0.026),
    )
    kite.execute.kitetools("kite.h5 --CondOpt -F 0 -S 0.1 -O 1 6 26 -E 1024")
    energies, real, _ = np.loadtxt("optcond.dat").T
    # KITE gives it in e^2 / h, for one spin.
    return {"seconds": seconds, "energies": energies.tolist(), "sigma": (real * 4 / np.pi).tolist()}


def haldane_lattice():
    """The sample of transport.py, in nm."""
    cell = pb.Lattice(a1=[0.246, 0], a2=[0.123, 1.5 * BOND])
    cell.add_sublattices(("A", [0, 0]), ("B", [0.123, BOND / 2]))
    cell.add_hoppings(*((shift, "A", "B", -2.71) for shift in ([0, 0], [-1, 0], [0, -1])))
    for name, hopping in ("A", 0.1j), ("B", -0.1j):
        cell.add_hoppings(*((shift, name, name, hopping) for shift in ([1, 0], [-1, 1], [0, -1])))
    return cell


def transport():
    """sigma_xx and sigma_xy in e^2 / h, with spin, for a broadening of 0.1 eV and one vector.

    Both programs broaden each level, so they get half of that width. KITE gets the band width over
    that in moments, and pybinding chooses twice as many.
    """
    cell, energies, scale = haldane_lattice(), np.linspace(-2, 2, 41), 9.3
    area, onsite = 128**2 * 0.246 * 1.5 * BOND, np.loadtxt("onsite.txt").reshape(-1, 2).T

    @pb.onsite_energy_modifier(is_double=True)
    def anderson(energy, x, y):
        second, sublattice = np.divmod(np.rint(2 * y / BOND).astype(int) + 3 * 64, 3)
        first = np.floor((x - 0.123 * (second - 64)) / 0.246 + 0.1).astype(int) + 64
        return energy + onsite[sublattice, first % 128 * 128 + second % 128]

    model = pb.Model(cell, pb.primitive(128, 128), anderson)
    options = {"energy_range": (-scale, scale), "num_threads": 1, "silent": True}
    solver, start = pb.kpm(model, kernel=pb.lorentz_kernel(), **options), time.perf_counter()
    curves = [solver.calc_conductivity(energies, 0.05, 300, ab, area).data for ab in ("xx", "xy")]
    found = {"pybinding": {"seconds": time.perf_counter() - start, "sigma": np.array(curves)}}
    # Its manual multiplies graphene's by 4, and its sign of the Hall part is the other one.
    found["pybinding"]["sigma"] *= [[4], [-4]]

    start, curves = time.perf_counter(), []
    for ab in "xx", "xy":
        kite_seconds(
            cell, 128, "open", 2.0, scale, lambda task, ab=ab: task.conductivity_dc(ab, 512, 384, 1)
        )
        kite.execute.kitetools("kite.h5 --CondDC -F -2 2 41 -T 0.025852 -S 0.05 -d 0.05 -E 2048")
        curves.append(np.loadtxt("condDC.dat")[:, 1])
    found["KITE"] = {"seconds": time.perf_counter() - start, "sigma": 2 * np.array(curves)}
    return {name: one | {"sigma": one["sigma"].tolist()} for name, one in found.items()}


if __name__ == "__main__":
    with open(sys.argv[2], "w") as stream:
        json.dump(globals()[sys.argv[1]](), stream)
