"""A disordered flake with a gap, as an input and as a dense lattice, and its channels."""

from pathlib import Path

import numpy as np

from . import dense
from .support import HBAR, graphene

ONSITE = np.tile([1.2, -1.2, -1.2, 1.2], 2)
ONSITE = ONSITE + np.random.default_rng(2).uniform(-0.5, 0.5, 8)
LATTICE = dense.graphene((2, 1), (False, False), onsite=ONSITE)
START = {"temperature": 3000, "chemical_potential": 0.0}

WITHIN = {"kind": "electron-electron", "time_fs": 3, "within_bands": True}
COOLING_WITHIN = {
    "kind": "electron-phonon",
    "time_fs": 8,
    "temperature_K": 2000,
    "within_bands": True,
}
RECOMBINATION = {"kind": "electron-phonon", "time_fs": 30, "temperature_K": 2000}
AUGER = {"kind": "electron-electron", "time_fs": 6}
ELASTIC = {"kind": "elastic", "time_fs": 4}

PULSE = {"envelope": "gaussian", "fwhm_fs": 1.0, "photon_energy_eV": 4.0, "gamma": 0.15}


def flake(relaxation, pulses=({},), **sections):
    """The input. Each of the `pulses` updates the usual one."""
    np.savetxt(path := Path("onsite.dat").absolute(), ONSITE)
    usual = {
        "sample": {"boundary": "open"},
        "disorder": [{"kind": "file", "path": str(path)}],
        "electrons": {"temperature_K": 3000, "chemical_potential_eV": 0.0},
        "pulse": [PULSE | {"polarization_deg": 60} | pulse for pulse in pulses],
        "numerics": {"energy_resolution_eV": 0.08} | sections.pop("numerics", {}),
    }
    return graphene((2, 1), **usual, relaxation=list(relaxation), **sections)


def light_of(config):
    """A(t) of an input's Gaussian pulses, and the length of its run."""
    direction, pulses = np.array([0.5, np.sqrt(0.75), 0]), config["pulse"]

    def one(pulse, t):
        envelope = np.exp(-2 * np.log(2) * (t / pulse["fwhm_fs"] - 2) ** 2)
        wave = np.sin(pulse["photon_energy_eV"] * t / HBAR + np.radians(pulse.get("phase_deg", 0)))
        return pulse["gamma"] * np.pi * HBAR / 2.46 * envelope * wave

    def vector_potential(t):
        return direction * sum(one(pulse, t - pulse.get("delay_fs", 0)) for pulse in pulses)

    ends = [p.get("delay_fs", 0) + 4 * p["fwhm_fs"] + p.get("after_fs", 0) for p in pulses]
    return vector_potential, max(ends)


def dense_channels(relaxation):
    """The arguments of `dense.solve` for an input's channels, and for the initial state."""
    options, more = dict(START), []
    for channel in relaxation:
        time, kelvin = channel["time_fs"], channel.get("temperature_K")
        if channel["kind"] == "elastic":
            more.append((time, dense.elastic))
        elif channel.get("within_bands"):
            more.append((time, dense.within_bands(kelvin)))
        else:
            options |= {"cooling": (time, kelvin)} if kelvin else {"scattering": time}
    return options | {"more": more}


def levels_and_occupations(rho, vector_potential):
    energies, basis = np.linalg.eigh(LATTICE.hamiltonian(vector_potential))
    return energies, np.einsum("in,ij,jn->n", basis.conj(), rho, basis).real
