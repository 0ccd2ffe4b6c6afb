"""All frames of a structure file, as displacements from the first."""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np

from ...errors import InputError
from ...model.atoms import Structure, Timestamp
from ...model.cell import complete_vectors
from ...model.trajectory import Trajectory
from ...notes import SECOND_RELEASE, muted, note
from .frame_times import frame_times

_FARTHEST_STEP = 1.0  # angstrom from one frame to the next: most of a bond
_SAME_CELL = 1e-4  # angstrom
_ROUGH = 1.5  # the fourth difference over the second, at under five frames to a period
_NEGLIGIBLE = 1e-4  # angstrom


def trajectory_of(first: Structure, later: Iterator[Structure], interval: float) -> Trajectory:
    """The motion through all frames. `interval` is motion.frame_interval_fs."""
    stamps = [first.stamp]
    trajectory = Trajectory(_displacements(first, later, stamps), interval)
    if trajectory.frames < 2:
        raise InputError(f"motion needs two frames or more, and {first.name} has one.")
    trajectory.times = frame_times(stamps, interval, first.name)
    if _is_rough(trajectory):
        note(
            f"The frames of {first.name} hardly resolve its vibrations (fewer than about five "
            "frames a period), or have too few digits. The positions interpolated between "
            "frames, and so the hoppings, may be far from the true ones. Write frames more "
            "often, or with more digits."
        )
    return trajectory


def _displacements(
    first: Structure, later: Iterator[Structure], stamps: list[Timestamp]
) -> Iterator[np.ndarray]:
    """Each frame's displacements in angstrom, (atoms, 3), with jumps across the box undone.

    The timestamp of each later frame is appended to `stamps`.
    """
    vectors = complete_vectors(first.vectors, first.name)
    atoms = first.atoms.whole()
    total, last = np.zeros((len(atoms), 3)), atoms["position"] + first.origin
    yield total
    for number in count(1):
        with muted():  # later frames would repeat the notes of the first
            if (frame := next(later, None)) is None:
                return
        moved = _same_atoms(first, atoms, frame, number)
        # A shrink-wrapped box moves with the outermost ones.
        positions = moved["position"] + frame.origin
        steps = positions - last
        steps -= np.rint(steps @ np.linalg.inv(vectors)) * first.repeats @ vectors
        if (lengths := np.linalg.norm(steps, axis=1)).max() > _FARTHEST_STEP:
            raise InputError(
                f"{first.name}: atom {atoms['label'][lengths.argmax()]} jumps by "
                f"{lengths.max():.3g} angstrom into frame {number}, and the limit is "
                f"{_FARTHEST_STEP:g} angstrom. Write frames more often, with the atoms in the "
                "same order in each."
            )
        is_counted = len(stamps) > 1 and stamps[-1][:2] != stamps[-2][:2]
        starts_again = frame.stamp[:2] in (stamps[-1][:2], stamps[0][:2])
        if is_counted and starts_again and lengths.max() < _NEGLIGIBLE:
            note(
                f"{first.name} repeats a frame, as a continued run does. It is used once.",
                corrects=SECOND_RELEASE,
            )
            continue
        total, last = total + steps, positions
        stamps.append(frame.stamp)
        yield total


def _is_rough(trajectory: Trajectory) -> bool:
    """Whether fourth differences exceed second ones, over all runs of five evenly spaced frames."""
    gaps, recent = trajectory.intervals, deque[np.ndarray](maxlen=5)
    squares = np.zeros(2)  # of the second and the fourth differences
    for number in range(trajectory.frames):
        recent.append(trajectory.read(number)[0])
        if len(recent) == 5 and np.allclose(gaps[number - 4 : number], gaps[number - 1], 1e-3, 0):
            second = np.diff(np.array(recent), 2, axis=0)
            squares += np.mean(second[1] ** 2), np.mean(np.diff(second, 2, axis=0) ** 2)
    return bool(squares[1] > max(_ROUGH**2 * squares[0], _NEGLIGIBLE**2 * trajectory.frames))


def _same_atoms(first: Structure, atoms: np.ndarray, frame: Structure, number: int) -> np.ndarray:
    """The atoms of a later frame. It must have the cell and the `atoms` of the first."""
    where = f"{first.name}: frame {number}"
    if len(frame.atoms) != len(atoms):
        raise InputError(
            f"{where} has {len(frame.atoms):,} atoms, and frame 0 has {len(atoms):,}. "
            "A motion needs the same atoms in every frame."
        )
    moved = frame.atoms.whole()
    before = np.array(first.symbols)[atoms["species"]]
    now = np.array(frame.symbols)[moved["species"]]
    if len(other := np.flatnonzero((moved["label"] != atoms["label"]) | (now != before))):
        at = other[0]
        raise InputError(
            f"{where} has {now[at]} atom {moved['label'][at]} where frame 0 has {before[at]} atom "
            f"{atoms['label'][at]}. A motion needs the same atoms, in one order, in every frame."
        )
    change = np.abs(frame.vectors - first.vectors)[list(first.repeats)].max(initial=0)
    if change > _SAME_CELL or frame.repeats != first.repeats:
        raise InputError(
            f"{where} has another cell than frame 0. A motion needs a fixed one: run the "
            "molecular dynamics at constant volume."
        )
    return moved
