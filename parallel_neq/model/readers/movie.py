"""All frames of a structure file, as displacements from the first."""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np

from ...errors import InputError
from ...notes import muted, note
from ..atoms import Structure
from ..cell import complete_vectors

_FARTHEST_STEP = 1.0  # angstrom from one frame to the next: most of a bond
_SAME_CELL = 1e-4  # angstrom
_ROUGH = 1.5  # the fourth difference over the second, at under five frames to a period
_UNSEEN = 1e-4  # angstrom of fourth difference


def displacements(first: Structure, later: Iterator[Structure]) -> Iterator[np.ndarray]:
    """With the jumps across the box undone."""
    vectors = complete_vectors(first.vectors, first.name)
    recent, last = deque([np.zeros(first.positions.shape)], maxlen=5), first
    squares = np.zeros(2)  # of the second and the fourth differences
    yield recent[0]
    for number in count(1):
        with muted():  # the first frame has said it all
            if (frame := next(later, None)) is None:
                break
        _check_alike(first, frame, number)
        steps = frame.positions - last.positions
        steps -= np.rint(steps @ np.linalg.inv(vectors)) * first.repeats @ vectors
        if (lengths := np.linalg.norm(steps, axis=1)).max() > _FARTHEST_STEP:
            raise InputError(
                f"{first.name}: atom {first.labels[lengths.argmax()]} jumps by {lengths.max():.3g} "
                f"angstrom into frame {number}, and the limit is {_FARTHEST_STEP:g}. Write frames "
                "more often, with the atoms in one order."
            )
        recent.append(recent[-1] + steps)
        yield recent[-1]
        last = frame
        if len(recent) == 5:
            second = np.diff(np.array(recent), 2, axis=0)
            squares += np.mean(second[1] ** 2), np.mean(np.diff(second, 2, axis=0) ** 2)
    if number < 2:
        raise InputError(f"motion needs two frames or more, and {first.name} has one.")
    if squares[1] > max(_ROUGH**2 * squares[0], _UNSEEN**2 * number):
        note(
            f"The frames of {first.name} hardly resolve its vibrations, or have too few digits. "
            "The curves between them may be far from the true paths."
        )


def _check_alike(first: Structure, frame: Structure, number: int) -> None:
    where = f"{first.name}: frame {number}"
    if len(frame.labels) != len(first.labels):
        raise InputError(
            f"{where} has {len(frame.labels):,} atoms, and frame 0 has {len(first.labels):,}. "
            "A motion needs the same atoms in every frame."
        )
    before, now = (
        np.array(part.orbitals.symbols)[part.orbitals.species_of(np.arange(len(part.labels)))]
        for part in (first, frame)
    )
    if len(other := np.flatnonzero((frame.labels != first.labels) | (now != before))):
        at = other[0]
        raise InputError(
            f"{where} has {now[at]} atom {frame.labels[at]} where frame 0 has {before[at]} atom "
            f"{first.labels[at]}. A motion needs the same atoms, in one order, in every frame."
        )
    change = np.abs(frame.vectors - first.vectors)[list(first.repeats)].max(initial=0)
    if change > _SAME_CELL or frame.repeats != first.repeats:
        raise InputError(
            f"{where} has another cell than frame 0. A motion needs a fixed one: run the "
            "molecular dynamics at constant volume."
        )
