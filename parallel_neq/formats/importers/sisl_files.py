"""The Hamiltonian files of `sample.hamiltonian`: those of SIESTA, and sisl's own .ham.

sisl opens more formats, but fills in what they leave out, such as positions, units and spin.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...errors import InputError, NeqError
from ...host.disk import as_file_error, exists
from ...notes import note
from ..readers.elements import element_named
from ..readers.text import COMPRESSED_ENDINGS, is_compressed, open_bytes, read_text

_MATRIX_ENDINGS = (".nc", ".TSHS", ".HSX")  # in the order in which sisl looks beside an .fdf
_FORMATS = "SIESTA's .TSHS, .HSX, .nc or .fdf, or sisl's .ham"
_IN_PYTHON = "build a sisl.Hamiltonian in eV on the real geometry, and give it to Model.from_sisl"


def read_sisl_file(path: Path) -> tuple[Any, np.ndarray]:
    """A sisl.Hamiltonian, and the element of each atom, or "" where the files name none."""
    ending = _ending(path)
    try:
        import sisl
    except ImportError:
        raise _missing_package("sisl") from None
    if not exists(path):
        raise InputError(f"{path}: No such file or directory. Check the path.")
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", sisl.SislWarning)
            read = {".fdf": _read_fdf, ".ham": _read_ham}.get(ending, _read_matrices)
            hamiltonian, elements = read(path)
    except NeqError:
        raise
    except Exception as error:  # its readers raise all kinds
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path}: sisl reads no Hamiltonian from it: {reason}. Give a whole file, as SIESTA "
            "or sisl wrote it."
        ) from None
    for remark in remarks:
        if issubclass(remark.category, sisl.SislWarning):
            note(f"sisl says of {path}: {' '.join(str(remark.message).split())}")
    return hamiltonian, elements


def symbols_of(atoms: Any) -> np.ndarray:
    """The element of each atom of a sisl.Atoms, or "" for a ghost or an unknown one."""
    from ase.data import chemical_symbols

    known = dict(enumerate(chemical_symbols[1:], 1))
    return np.array([known.get(z, "") for z in atoms.Z.tolist()])


def _missing_package(name: str) -> InputError:
    return InputError(
        f"sample.hamiltonian needs {name}. Install it, or parallel-neq with the extra `sisl`."
    )


def _ending(path: Path) -> str:
    """The ending of a supported format, as SIESTA spells it. Any other format is refused."""
    name = (path.stem if path.suffix.lower() in COMPRESSED_ENDINGS else path.name).lower()
    for ending in (*_MATRIX_ENDINGS, ".fdf", ".ham"):
        if name.endswith(ending.lower()):
            return ending
    if name.endswith((".win", "_hr.dat", "_tb.dat")):
        reason = (
            "For a Wannier90 model, give its SEED_tb.dat or SEED_hr.dat as sample.wannier, which "
            "keeps complex hoppings and spinors"
        )
    elif name.startswith(("hamreal", "hamsqr")):
        reason = (
            "The matrices of DFTB+ hold no positions and no cell, and are in hartree. In Python, "
            + _IN_PYTHON
        )
    else:
        reason = f"For another format, {_IN_PYTHON} in Python, or write it as a .HSX"
    raise InputError(f"sample.hamiltonian takes {_FORMATS}, but not {path}. {reason}.")


@contextmanager
def _decompressed(path: Path) -> Iterator[Path]:
    """A plain file with the contents of `path`, since sisl's Fortran opens files by name."""
    if not is_compressed(path):
        yield path
        return
    with TemporaryDirectory() as folder:
        plain = Path(folder, path.stem)
        with as_file_error(plain), plain.open("wb") as target:
            for chunk in _chunks(path):
                target.write(chunk)
        yield plain


def _chunks(path: Path) -> Iterator[bytes]:
    """A file's contents in pieces. As a generator, it never reports a failed write as a read."""
    with open_bytes(path) as source:
        yield from iter(lambda: source.read(2**22), b"")


def _read_matrices(path: Path) -> tuple[Any, np.ndarray]:
    """The sisl.Hamiltonian of a .nc, .TSHS or .HSX, and the elements that this file names."""
    from sisl.io import siesta

    ending = _ending(path)
    if ending == ".nc" and not find_spec("netCDF4"):
        raise _missing_package("netCDF4")
    readers = {
        ".nc": siesta.ncSileSiesta,
        ".TSHS": siesta.tshsSileSiesta,
        ".HSX": siesta.hsxSileSiesta,
    }
    with _decompressed(path) as plain:
        file = readers[ending](plain)
        if ending == ".HSX" and file.version == 0:
            raise InputError(
                f"{path} is not a .HSX of SIESTA 5 or later. Older ones hold no positions, cell "
                "or Fermi level. Give the run's .TSHS, which SIESTA writes with TS.HS.Save true."
            )
        try:
            hamiltonian = file.read_hamiltonian()
        finally:
            if ending == ".nc":
                file.close()
    atoms = hamiltonian.geometry.atoms
    # For a .TSHS, sisl numbers the species by their count of orbitals, as H, He and so on.
    if ending == ".TSHS":
        return hamiltonian, np.full(len(atoms), "")
    if ending == ".HSX":
        _note_guessed_elements(atoms, path)
    return hamiltonian, symbols_of(atoms)


def _note_guessed_elements(atoms: Any, path: Path) -> None:
    """Note doubtful elements. A .HSX holds only labels, from whose first letters sisl guesses."""
    for species in atoms.atom:
        if species.Z > 0 and element_named(species.tag) != species.symbol:
            note(
                f"{path} has the species {species.tag}, which is taken as {species.symbol}. If it "
                "is another element, give the run's .fdf, or sample.atoms."
            )


@contextmanager
def _as_plain_text(path: Path) -> Iterator[Path]:
    """A copy of a text file that sisl can read, whatever its compression and its encoding are."""
    with TemporaryDirectory() as folder:
        text = read_text(path) + "\n"
        with as_file_error(plain := Path(folder, "copy" + _ending(path))):
            plain.write_text(text)
        yield plain


def _read_ham(path: Path) -> tuple[Any, np.ndarray]:
    """The sisl.Hamiltonian of a .ham, and its elements."""
    from sisl.io import hamiltonianSile

    with _as_plain_text(path) as plain:
        try:
            hamiltonian = hamiltonianSile(plain).read_hamiltonian()
        except IndexError:
            raise InputError(
                f"{path} is cut short, or has atoms with several orbitals, which sisl does not "
                "read back from a .ham. Write the Hamiltonian as a .HSX instead."
            ) from None
    return hamiltonian, symbols_of(hamiltonian.geometry.atoms)


def _read_fdf(path: Path) -> tuple[Any, np.ndarray]:
    """The Hamiltonian that the run of an .fdf has saved, with the elements that the .fdf names."""
    from sisl.io.siesta import fdfSileSiesta

    with _as_plain_text(path) as plain:
        fdf = fdfSileSiesta(plain, base=path.absolute().parent)
        saved = _saved_matrices(path, fdf.get("SystemLabel", default="siesta"))
        hamiltonian, elements = _read_matrices(saved)
        if saved.suffix == ".TSHS" and not is_compressed(saved):
            # This way sisl compares the file's geometry with that of the run's other files.
            hamiltonian = fdf.read_hamiltonian(order=["TSHS"])
        atoms = fdf.read_basis(order=["fdf"])
    if atoms is None:
        return hamiltonian, elements
    if len(atoms) != len(elements):
        note(
            f"{path} lists {len(atoms)} atoms, but {saved.name} has {len(elements)}, which are "
            "used. Are the files from the same run?"
        )
        return hamiltonian, elements
    return hamiltonian, symbols_of(atoms)


def _saved_matrices(path: Path, label: str) -> Path:
    """The file with the Hamiltonian of the run whose .fdf is `path`."""
    names = (
        f"{label}{ending}{compression}"
        for compression in ("", *COMPRESSED_ENDINGS)
        for ending in _MATRIX_ENDINGS
    )
    saved = [path.parent / name for name in names if exists(path.parent / name)]
    if not saved:
        raise InputError(
            f"{path} has no {label}.HSX, {label}.TSHS or {label}.nc beside it. Run SIESTA with "
            "SaveHS true, and keep that file in the same folder."
        )
    if len(saved) > 1:
        others = " or ".join(file.name for file in saved[1:])
        note(f"{path}: {saved[0].name} is read, and not {others}.")
    return saved[0]
