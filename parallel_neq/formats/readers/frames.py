"""One frame of atoms as a file gives it, and picking a frame out of a trajectory."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError
from ...host.node import node_memory
from ...model.atoms import AtomsInBox
from ...notes import Note, note

T = TypeVar("T")
MOST_ATOMS = 20_000_000
_BYTES_PER_ATOM = 700  # at the peak of reading it and finding its bonds
_NEGLIGIBLE_BYTES = 1e8


@dataclass(frozen=True)
class Frame(AtomsInBox):
    """All atoms of one frame of a file, before any are dropped."""

    types: Sequence[str]  # each atom's type, as the file calls it
    elements: Sequence[str]  # each atom's element, or "" where the file does not say
    remarks: Mapping[str, Note] = field(default_factory=dict)  # by type, doubts on its element

    @classmethod
    def from_atoms(cls, atoms: Any) -> "Frame":
        """The frame of an `ase.Atoms`."""
        symbols = atoms.get_chemical_symbols()
        elements = ["" if symbol == "X" else symbol for symbol in symbols]
        labels = np.arange(len(atoms)) + 1
        return cls(atoms.positions, np.array(atoms.cell), atoms.pbc, labels, symbols, elements)


LazyFrame = Callable[[], Frame]
"""Parses a frame when it is called, so that frames which are skipped cost little."""


def check_size(count: int, where: str) -> None:
    """Refuse a file of `count` atoms if that is over the limit, or would not fit in memory."""
    if count > MOST_ATOMS:
        raise InputError(
            f"{where}: {count:,} atoms are over the limit of {MOST_ATOMS:,} for a file. Tile a "
            "smaller one with sample.cells."
        )
    needed = count * _BYTES_PER_ATOM
    if needed > _NEGLIGIBLE_BYTES and needed > (memory := node_memory(ranks=1)):
        raise InputError(
            f"{where}: reading {count:,} atoms takes {needed / 2**30:.1f} GiB of memory, and this "
            f"node gives {memory / 2**30:.1f}. Ask for more, or tile a smaller file."
        )


def pick_frame(frames: Iterable[T], index: int, path: Path) -> T:
    """Frame `index`, counted from the end if negative, with as few as possible in memory."""
    recent: deque[T] = deque(maxlen=min(max(-index, 1), 2**31))
    count = 0
    for count, frame in enumerate(frames, 1):
        if count == index + 1:
            return frame
        recent.append(frame)
    if index < 0 and count >= -index:
        if index == -1 and count > 1:
            note(f"{path} has {count:,} frames, and the last is used. sample.frame picks another.")
        return recent[0]
    if not count:
        raise InputError(f"{path}, line 1: the file has no atoms.")
    raise InputError(f"sample.frame = {index}, but {path} has frames 0 to {count - 1}.")


def through_ase(where: str, read: Callable[[], Any], remedy: str) -> Any:
    """Call one of ASE's parsers, and turn any failure into an `InputError` about `where`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:  # ASE's parsers raise all kinds
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{where}: cannot be read: {reason.rstrip('.')}. {remedy}") from None
