"""Atoms that move, and the hoppings that follow them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError
from .callbacks import checked_result
from .labels import Ends, Labeller
from .sample import Sample
from .trajectory import AtomPaths, Broadcast

_VELOCITY_STEP = 1e-4  # fs, for a velocity from two displacements
_TOLERANCE = 1e-5  # in angstrom or eV


@dataclass(frozen=True)
class Motion:
    """Moving atoms or changing hoppings of one's own. The run lasts at least `duration_fs`.

    `displacement(positions_angstrom, time_fs)` takes the (n, 3) positions at rest, and returns
    how far each has moved. Hoppings then follow the law of [hopping]; a model's own stay.
    `hoppings(vectors_angstrom, hoppings_eV, time_fs)` takes r_j - r_i and those hoppings, without
    light, and returns new ones; the reverse bond must get the complex conjugate. The arrays have
    the attributes of an `Observable`'s. `period_fs` is the fastest time scale. Set `repeats` if all
    cells move alike, which is far quicker.
    """

    duration_fs: float
    displacement: Callable[[np.ndarray, float], np.ndarray] | None = None
    hoppings: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    period_fs: float | None = None
    repeats: bool = False


@dataclass(frozen=True, eq=False)
class Movement:
    """All the motion of a sample: its trajectory plus a user's `Motion`. Either may be absent."""

    sample: Sample
    user_motion: Motion
    frozen: bool = False  # whether everything stays as it is at t = 0

    @property
    def duration(self) -> float:
        trajectory = self.sample.grid.cell.trajectory
        return max(self.user_motion.duration_fs, trajectory.duration if trajectory else 0.0)


class MovingBonds:
    """The hoppings of some kinds of bond, and the motion of some sites, at any time in fs.

    `Sample` defines the kinds. `broadcast` brings frames from the rank that holds the trajectory.
    """

    def __init__(
        self, movement: Movement, kinds: np.ndarray, sites: np.ndarray, broadcast: Broadcast
    ) -> None:
        self.movement, self._own = movement, movement.user_motion
        sample, cell = movement.sample, movement.sample.grid.cell
        every = np.concatenate([*sample.bond_ends(kinds), sites])
        atoms, places = np.unique(
            every if sample.cells_differ else every % len(cell), return_inverse=True
        )
        self._source, self._target, self._sites = np.split(places, [len(kinds), 2 * len(kinds)])
        self._paths = cell.trajectory and AtomPaths(cell.trajectory, atoms % len(cell), broadcast)
        self._positions = sample.grid.positions(atoms)
        self._vectors = sample.hoppings_and_vectors(kinds)[1]
        self._law = sample.hopping_function(kinds)
        labelled = sample if sample.cells_differ else Sample(sample.grid)
        self._label_atoms = Labeller(partial(labelled.site_labels, atoms))
        self._label_bonds = Labeller(partial(sample.bond_labels, kinds))

    def bonds(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The hoppings without light in eV, (kinds,), and the vectors in angstrom, (kinds, 3)."""
        time = 0.0 if self.movement.frozen else time
        vectors = self._vectors_at(time)
        return self._own_hoppings(self._label_bonds(vectors), self._law(vectors), time), vectors

    def displacements(self, time: float) -> np.ndarray:
        """The sites' displacements from rest in angstrom, (sites, 3)."""
        return self._moved(0.0 if self.movement.frozen else time)[self._sites]

    def velocities(self, time: float) -> np.ndarray:
        """The sites' velocities in angstrom / fs, (sites, 3)."""
        if self.movement.frozen:
            return np.zeros((len(self._sites), 3))
        before, after = max(time - _VELOCITY_STEP, 0), time + _VELOCITY_STEP
        earlier, later = (self._own_displacements(self._positions, t) for t in (before, after))
        velocities = (later - earlier) / (after - before)
        return (velocities + (self._paths.at(time, 1) if self._paths else 0))[self._sites]

    def check(self, time: float) -> None:
        """Refuse a user's functions that make H non-Hermitian, or lack the sample's period."""
        grid, vectors = self.movement.sample.grid, self._vectors_at(time)
        given, (source, target) = self._law(vectors), self._label_bonds.labels()
        hoppings = self._own_hoppings(self._label_bonds(vectors), given, time)
        backward = Labeller(lambda: Ends(target, source))(-vectors)
        if _differ(hoppings, self._own_hoppings(backward, given.conj(), time).conj()):
            raise InputError(
                f"motion: at {time:.4g} fs the hoppings are not Hermitian. The reverse of a bond "
                "must get the complex conjugate."
            )
        periods = grid.cell.vectors * np.array(grid.cells)[:, None]
        periods = periods[list(grid.periodic)]
        remedy = 'Make the displacement periodic over the sample, or set sample.boundary = "open"'
        if self._own.repeats:
            periods = grid.cell.vectors[grid.periodic | (np.array(grid.cells) > 1)]
            remedy = "With `repeats`, it must be the same in every cell"
        for period in periods:
            here, there = (self._own_displacements(self._positions + p, time) for p in (0, period))
            ends = Ends(*(end._replace(position=end.position + period) for end in (source, target)))
            moved = Labeller(partial(Ends, *ends))(vectors)
            repeated = not self._own.repeats or not _differ(
                hoppings, self._own_hoppings(moved, given, time)
            )
            if _differ(here, there) or not repeated:
                raise InputError(
                    f"motion: at {time:.4g} fs the given motion does not repeat after "
                    f"{np.round(period, 3).tolist()} angstrom. {remedy}."
                )

    def _vectors_at(self, time: float) -> np.ndarray:
        moved = self._moved(time)
        return self._vectors + moved.take(self._target, 0) - moved.take(self._source, 0)

    def _moved(self, time: float) -> np.ndarray:
        """The displacements of all atoms involved: the sites, and the ends of the bonds."""
        own = self._own_displacements(self._positions, time)
        return own + self._paths.at(time) if self._paths else own

    def _own_displacements(self, positions: np.ndarray, time: float) -> np.ndarray:
        if not self._own.displacement:
            return np.zeros(positions.shape)
        values = self._own.displacement(self._label_atoms(positions), time)
        return checked_result("motion: displacement", values, positions.shape)

    def _own_hoppings(self, vectors: np.ndarray, given: np.ndarray, time: float) -> np.ndarray:
        if not self._own.hoppings:
            return given
        values = self._own.hoppings(vectors, given.copy(), time)
        return checked_result("motion: hoppings", values, given.shape, is_real=False) + 0j


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    return not np.allclose(first, second, 0, _TOLERANCE)
