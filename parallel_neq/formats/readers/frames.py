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
from ...model.atoms import Timestamp
from ...notes import Note, note

T = TypeVar("T")
HEAVY_HYDROGEN = "D"
MOST_ATOMS = 20_000_000
_BYTES_AN_ATOM = 700  # at the peak of reading it and finding its bonds
_NEGLIGIBLE_BYTES = 1e8


@dataclass(frozen=True)
class Frame:
    positions: np.ndarray
    vectors: np.ndarray
    repeats: Sequence[bool]
    types: Sequence[str]  # as the file calls them
    elements: Sequence[str]  # empty where the file does not say
    labels: np.ndarray
    images: np.ndarray | None = None  # the cells that each atom was wrapped back by
    unwrapped: tuple[bool, ...] = (False,) * 3  # by axis, whether `positions` include `images`
    origin: np.ndarray | float = 0.0  # the corner of the box, from which `positions` count
    stamp: Timestamp = field(default_factory=Timestamp)
    states_boundary: bool = True  # whether `repeats` is the file's word, rather than a guess
    remarks: Mapping[str, Note] = field(default_factory=dict)  # on the element of each type

    @classmethod
    def from_atoms(cls, atoms: Any) -> "Frame":
        symbols = atoms.get_chemical_symbols()
        elements = ["" if symbol == "X" else symbol for symbol in symbols]
        labels = np.arange(len(atoms)) + 1
        return cls(atoms.positions, np.array(atoms.cell), atoms.pbc, symbols, elements, labels)


def element_named(word: str) -> str:
    """The element in a label such as C, c, C1 or C_sp2. A mere number, or Type_1, names none."""
    from ase.data import chemical_symbols

    letters = "".join(char if char.isalpha() else " " for char in word).split()
    symbol = letters[0].capitalize() if letters else ""
    if symbol in ("D", "T"):
        return HEAVY_HYDROGEN
    if symbol in ("X", "Type"):
        return ""
    return symbol if symbol in chemical_symbols else word * bool(symbol)


def check_size(count: int, where: str) -> None:
    if count > MOST_ATOMS:
        raise InputError(
            f"{where}: {count:,} atoms are over the limit of {MOST_ATOMS:,} for a file. Tile a "
            "smaller one with sample.cells."
        )
    if (needed := count * _BYTES_AN_ATOM) > _NEGLIGIBLE_BYTES and needed > (
        memory := node_memory(ranks=1)
    ):
        raise InputError(
            f"{where}: reading {count:,} atoms takes {needed / 2**30:.1f} GiB of memory, and this "
            f"node gives {memory / 2**30:.1f}. Ask for more, or tile a smaller file."
        )


def pick(frames: Iterable[T], index: int, path: Path) -> T:
    """Frame `index`, from the end if negative, holding no more frames than that needs."""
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
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:  # ASE's parsers raise all kinds
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{where}: cannot be read: {reason.rstrip('.')}. {remedy}") from None
