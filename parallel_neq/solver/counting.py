"""Count a sample's states, to find the chemical potential of a doping.

A neutral semimetal has so few states that 10 meV hold 1e-5 electrons a site, far below the noise
of the run's own random vectors. So the levels are found exactly if that is affordable, and are
otherwise counted with one vector for each colour of a `Colouring`.
"""

from dataclasses import dataclass
from functools import partial
from math import ceil, log2

import numpy as np

from ..backend.engines import ColouredPhases, RandomPhases, States
from ..chebyshev import Bounds, Expansion, step_coefficients
from ..chebyshev.series import fermi_terms
from ..model.bands import MOST_BAND_ORBITALS
from ..model.colouring import best_colouring
from ..model.levels import BlochHamiltonian, repeating_piece
from ..notes import note
from ..units import CM2
from .doping import ChemicalPotential, Doping, StateCount
from .hamiltonian import Hamiltonian
from .system import System

_EXACT_CUTOFF, _NOISY_CUTOFF = 1e-8, 1e-5  # of the Fermi series
_MOST_TERMS = 2**15
_BINS = 2**18  # in energy, for exact levels
_FEWEST_COLOURS, _MOST_COLOURS = 4, 512
_GOOD_ENOUGH_EV = 1e-3
# Costs count multiplications by one hopping.
_FREE_OPERATIONS = 3e10  # a few seconds, which any run can afford
_MOST_REPEATS = 4  # a second count may have this many times the colours, even if it costs more
_EXACT_WORTH = 16  # times the cost of a first count with noise


@dataclass(frozen=True)
class Counting:
    """The search for the chemical potential of H(0). Collective; it overwrites `psi`."""

    doping: Doping
    hamiltonian: Hamiltonian
    bounds: Bounds
    psi: States

    @property
    def _system(self) -> System:
        return self.hamiltonian.system

    def chemical_potential(self) -> ChemicalPotential:
        trace, sample = self._system.trace, self._system.sample
        if not isinstance(trace, RandomPhases):
            return self._solve(self._by_exact_trace())
        per_colour = sample.grid.size * self._bonds_a_site * self._expansion(_NOISY_CUTOFF).terms
        colours = int(np.clip(trace.estimates, _FEWEST_COLOURS, _MOST_COLOURS))
        if self._diagonalizing_cost <= max(_FREE_OPERATIONS, _EXACT_WORTH * colours * per_colour):
            return self._solve(self._by_diagonalizing())
        found = self._solve(self._by_colours(trace, colours))
        if found.error > _GOOD_ENOUGH_EV and not found.is_in_gap:
            # The error falls about as 1 / colours.
            needed = 2 ** ceil(log2(colours * found.error / _GOOD_ENOUGH_EV))
            affordable = 2 ** int(log2(max(_FREE_OPERATIONS / per_colour, _MOST_REPEATS * colours)))
            found = self._solve(self._by_colours(trace, min(needed, affordable, _MOST_COLOURS)))
        self._note_the_error(found)
        return found

    def _solve(self, count: StateCount) -> ChemicalPotential:
        solve = partial(self.doping.chemical_potential, count, self._system.initial.thermal_energy)
        return self.hamiltonian.engine.world.on_root(solve)

    @property
    def _bonds_a_site(self) -> int:
        return self.hamiltonian.engine.rows.columns.shape[1] + 1

    @property
    def _diagonalizing_cost(self) -> float:
        size = repeating_piece(self._system.sample).size
        if self._system.is_driven or size > MOST_BAND_ORBITALS:
            return np.inf
        return self._system.sample.grid.size / size * (size**3 + 100 * size * self._bonds_a_site)

    def _by_diagonalizing(self) -> StateCount:
        """The ranks share the wave vectors. Each level is split between the two nearest bins."""
        engine, bounds = self.hamiltonian.engine, self.bounds
        world, vector_potential = engine.world, self._system.light.vector_potential(0.0)
        bloch = world.on_root(lambda: BlochHamiltonian.of(engine.sample, vector_potential))
        # One bin lies exactly at the neutrality energy, so that levels there count half.
        spacing, origin = 2 * bounds.half_width / _BINS, self.doping.neutrality or 0.0
        bins = np.arange(_BINS + 3) + np.floor((bounds.lowest - origin) / spacing)
        energies, weights = origin + spacing * bins, np.zeros(len(bins))
        batch = bloch.batch_size * world.size
        for start in range(0, bloch.count, batch):
            engine.interruption.check()
            numbers = np.arange(start, min(start + batch, bloch.count))
            levels = bloch.levels(numbers[world.rank :: world.size]).ravel()
            below, share = np.divmod(np.clip((levels - energies[0]) / spacing, 0, _BINS + 1), 1)
            weights += np.bincount(below.astype(int), 1 - share, len(bins))
            weights += np.bincount(below.astype(int) + 1, share, len(bins))
        weights = world.sum(weights)
        used = weights > 0
        neutral = 0.0 if self.doping.neutrality is None else np.heaviside(-bins[used], 0.5)
        return StateCount(
            energies[used], weights[used], lambda _: np.zeros(0), neutral, spacing, _EXACT_CUTOFF
        )

    def _by_exact_trace(self) -> StateCount:
        expansion = self._expansion(_EXACT_CUTOFF)
        self.hamiltonian.engine.fill(self.psi)
        moments = self._moments(expansion)
        return self._from_moments(expansion, moments[0], moments[:0], _EXACT_CUTOFF)

    def _by_colours(self, trace: RandomPhases, colours: int) -> StateCount:
        """Each colour is counted twice with different phases, whose difference gives the noise."""
        engine, expansion = self.hamiltonian.engine, self._expansion(_NOISY_CUTOFF)
        colouring = engine.world.on_root(lambda: best_colouring(engine.sample, colours))
        batches = []
        for first in range(0, 2 * colours, trace.estimates):
            vectors = ColouredPhases(engine.sample.grid, colouring, trace.seed, first, trace.paired)
            engine.fill(self.psi, vectors)
            batches.append(self._moments(expansion))
        once, again = np.concatenate(batches)[: 2 * colours].reshape(2, colours, -1)
        moments, noise = (once + again).sum(axis=0) / 2, (once - again)[once[:, 0] > 0] / 2
        return self._from_moments(expansion, moments, noise, _NOISY_CUTOFF / 10)

    def _expansion(self, cutoff: float) -> Expansion:
        bounds = self.bounds
        terms = fermi_terms(bounds, self._system.initial.thermal_energy, cutoff)
        return Expansion(bounds, int(min(terms + 8, _MOST_TERMS)), damped=terms > _MOST_TERMS)

    def _moments(self, expansion: Expansion) -> np.ndarray:
        engine, initial = self.hamiltonian.engine, self.hamiltonian.at(0.0)
        return engine.moments(initial, expansion.bounds, expansion.terms, self.psi)

    def _from_moments(
        self, expansion: Expansion, moments: np.ndarray, noise: np.ndarray, accuracy: float
    ) -> StateCount:
        neutral: np.ndarray | float = 0.0
        if self.doping.neutrality is not None:  # a step as sharp as the series allows
            step = step_coefficients(expansion.bounds, self.doping.neutrality, expansion.terms)
            neutral = 1 - expansion.values(step)
        return StateCount(
            expansion.energies,
            expansion.weights(moments),
            lambda occupations: noise @ expansion.coefficients(occupations),
            neutral,
            expansion.sharpest_edge,
            accuracy,
        )

    def _note_the_error(self, found: ChemicalPotential) -> None:
        if found.error <= _GOOD_ENOUGH_EV or found.is_in_gap:
            return
        density = self._system.spin * found.electrons_error / self._system.area * CM2
        low, high = found.value - found.error, found.value + found.error
        note(
            f"The chemical potential is {found.value:.4f} +- {found.error:.4f} eV, since the "
            "states were counted with random vectors. No other error bar includes that. This "
            f"error dopes the sample by {density:.2g} carriers per cm^2. It changes the density of "
            f"states at the Fermi level by {100 * found.states_error:.2g} %, and a DC conductivity "
            "by about as much. More numerics.realizations lower it. To see its effect, sweep "
            f"electrons.chemical_potential_eV over [{low:.4f}, {high:.4f}]."
        )
