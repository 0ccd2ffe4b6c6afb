"""One frame of atoms as a file gives it, and picking a frame out of a trajectory."""

import shutil
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import gettempdir
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...errors import InputError
from ...host.node import node_memory
from ...model.atoms import AtomsInBox, atom_rows
from ...model.parts import Parts, one_part
from ...model.ranks import Ranks
from ...notes import Note, note
from .atom_rows import numbered

T = TypeVar("T")
MOST_ATOMS = 2**31 - 1  # since 32-bit integers number them
MOST_WHOLE_ATOMS = 20_000_000  # where the first rank must hold all of them
_BYTES_PER_WHOLE_ATOM = 700  # at the peak of that
_SCRATCH_BYTES_PER_ATOM = 300  # in the temporary files of all ranks, at their peak
_NEGLIGIBLE_BYTES = 1e8


class Kind(NamedTuple):
    """What some atoms of a file are."""

    type: str  # as the file calls it
    element: str  # or "" where the file does not say


@dataclass(frozen=True)
class Frame(AtomsInBox):
    """All atoms of one frame of a file, before any are dropped."""

    atoms: Parts[np.ndarray]  # `atom_rows` by ascending label; a species is an index into `kinds`
    kinds: Sequence[Kind]  # each has some atoms
    remarks: Mapping[str, Note] = field(default_factory=dict)  # by type, doubts on its element

    @property
    def ranks(self) -> Ranks:
        return self.atoms.ranks

    @classmethod
    def from_atoms(cls, atoms: Any, kinds: Iterable[Kind] | None = None) -> "Frame":
        """The frame of an `ase.Atoms`, on this rank alone. `kinds` replace its atoms' symbols."""
        by_symbol = (Kind(name, "" if name == "X" else name) for name in atoms.symbols)
        distinct, species = numbered(kinds or by_symbol)
        rows = atom_rows(np.arange(len(atoms)) + 1, atoms.positions, species)
        return cls(np.array(atoms.cell), tuple(atoms.pbc), one_part(rows), distinct)


LazyFrame = Callable[[], Frame]
"""Parses a frame when it is called, so that frames which are skipped cost little."""


def check_room(count: int, where: str, ranks: Ranks) -> None:
    """Refuse `count` atoms if that is over the limit, or if a rank's share finds no room."""
    if count > MOST_ATOMS:
        raise InputError(
            f"{where}: {count:,} atoms are over the limit of {MOST_ATOMS:,} for a file. Tile a "
            "smaller one with sample.cells."
        )
    needed = count * _SCRATCH_BYTES_PER_ATOM / ranks.size
    if needed > _NEGLIGIBLE_BYTES and needed > (free := shutil.disk_usage(gettempdir()).free):
        raise InputError(
            f"{where}: reading {count:,} atoms takes {needed / 2**30:.1f} GiB of temporary files "
            f"on each rank, and {gettempdir()} has {free / 2**30:.1f}. Name a folder with room in "
            "TMPDIR."
        )


def check_whole(count: int, where: str, purpose: str) -> None:
    """Refuse `count` atoms that one rank must hold for a `purpose`, if they would not fit."""
    if count > MOST_WHOLE_ATOMS:
        raise InputError(
            f"{where}: {count:,} atoms are over the limit of {MOST_WHOLE_ATOMS:,} for {purpose}. "
            "Tile a smaller structure with sample.cells."
        )
    needed = count * _BYTES_PER_WHOLE_ATOM
    if needed > _NEGLIGIBLE_BYTES and needed > (memory := node_memory(ranks=1)):
        raise InputError(
            f"{where}: {count:,} atoms take {needed / 2**30:.1f} GiB of memory for {purpose}, and "
            f"this node gives {memory / 2**30:.1f}. Ask for more, or tile a smaller structure."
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
