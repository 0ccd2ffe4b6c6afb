"""Constants in the program's units: eV, fs, angstrom, and the elementary charge.

A vector potential is then in V fs / angstrom, and its Peierls phase is A . d / HBAR.
"""

from math import pi

_COULOMB = 1.602176634e-19
_FINE_STRUCTURE = 7.2973525643e-3

PLANCK = 4.135667696923859  # eV fs; also the flux quantum h / e in V fs
HBAR = PLANCK / (2 * pi)
BOLTZMANN = 8.617333262145e-5  # eV / K
BOHR_MAGNETON = 5.7883817982e-5  # eV / T
BOHR = 0.529177210544  # angstrom
HARTREE = 27.211386245981  # eV
ELECTRONVOLT = _COULOMB  # in joules
KJ_PER_MOL = 1e3 / 6.02214076e23 / ELECTRONVOLT  # eV
WAVENUMBER = PLANCK * 2.99792458e-5  # the energy h c / (1 cm), in eV
EPSILON0_C = 1 / (2 * _FINE_STRUCTURE * PLANCK)  # e^2 / (eV fs)
GRAPHENE_LATTICE_CONSTANT = 2.46  # angstrom

# Laboratory units in the program's units: multiply by one to convert an input.
MW_PER_CM2 = 1e6 / _COULOMB * 1e-15 * 1e-16  # eV / (fs angstrom^2)
TESLA = 1e-5  # V fs / angstrom^2
AMPERE_PER_METRE = 1e-15 * 1e-10 / _COULOMB  # e / (fs angstrom)
CM2 = 1e16  # angstrom^2
SIEMENS = 1e-15 / _COULOMB  # e / (V fs)

CONDUCTANCE_QUANTUM = 1 / PLANCK / SIEMENS  # e^2 / h in siemens
UNIVERSAL_CONDUCTANCE = 1 / (4 * HBAR) / SIEMENS  # graphene's e^2 / 4 hbar
