"""Functions of H as Chebyshev series, and densities from moments. Nothing here uses MPI."""

from .bounds import Bounds
from .density import spectral_density, step_coefficients, weight_above
from .quasi_fermi import ELECTRONS, MOMENTS, QuasiFermi, ThermalState
from .series import Expansion
from .thermal import ENERGY, NUMBER, FermiDirac
