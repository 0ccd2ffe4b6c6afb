"""The spin of a Wannier90 model: whether it is one channel, and in which order spinors come."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...host.disk import exists
from ...model.cell import Bonds
from ...model.orbitals import SPIN_ORDERS, spin_up_partners
from ...notes import FIRST_RELEASE, note
from .win import WinFile

# A word of its own, as in wannier90.up (VASP 5), w90_down (ABINIT) or Fe_dw, or the number in
# wannier90.1 and wannier90.2 (VASP 6).
_CHANNEL = re.compile(
    r"(?<![a-z])(spin[-_.]?)?(up|dn|dw|dwn|down|majority|minority)(?![a-z])"
    r"|(?<![a-z])i?spin[-_.]?[12](?![a-z0-9])|^wannier90\.[12]$",
    re.IGNORECASE,
)
# Endings that mean a spin only if the other channel lies beside them. FLEUR writes WF1 and WF2.
_PAIRS = [("up", down) for down in ("dn", "dw", "down")] + [("wf1", "wf2")]
# Endings that name phases and numbered runs as often as spins.
_DOUBTFUL_PAIRS = [("alpha", "beta"), (".1", ".2"), ("_1", "_2"), ("_s1", "_s2")]
_CLEARLY_SMALLER = 0.5


def spin_degeneracy(win: WinFile, seed: str) -> int:
    """How many electrons a function holds, as far as `spinors` and `spin` in the .win tell."""
    if win.lines is None:
        note(
            f"There is no {seed}.win, so each Wannier function is taken to hold both spins. If "
            "the model has spinors or only one spin channel, that counts its electrons twice: "
            "set electrons.spin_degeneracy = 1."
        )
    if win.flag("spinors"):
        return 1
    if channel := win.word("spin"):
        note(
            f"{seed}.win has spin = {channel}, so this is one spin channel and counts once: each "
            "function holds one electron. Run the other channel too and add the results, or set "
            "electrons.spin_degeneracy = 2 if the two are alike.",
            corrects=FIRST_RELEASE,
        )
    return 1 if channel else 2


def one_spin_evidence(path: Path, seed: str, win: WinFile) -> str:
    """A clause that says why the model at `path` is one spin channel, or "" if nothing does."""
    if win.word("num_elec_per_state") == "1":
        return f"{seed}.win has num_elec_per_state = 1"
    if _CHANNEL.search(seed):
        return f"The name of {path.name} suggests a spin channel"
    if other := next(_other_channels(path, seed, _PAIRS), None):
        return f"{path} has the other spin's {other} beside it"
    if other := next(_other_channels(path, seed, _DOUBTFUL_PAIRS), None):
        note(
            f"{path} is taken to hold both spins. If it and {other} are the two spin channels of "
            "one calculation, set electrons.spin_degeneracy = 1."
        )
    elif _CHANNEL.search(folder := path.absolute().parent.name):
        note(
            f"{path.name} is taken to hold both spins. If its folder {folder} is named after one "
            "spin channel, set electrons.spin_degeneracy = 1."
        )
    return ""


def _other_channels(path: Path, seed: str, pairs: list[tuple[str, str]]) -> Iterator[Path]:
    """The files whose seed or folder ends with the other half of a pair."""

    def counterparts(name: str) -> Iterator[str]:
        for own, other in pairs + [pair[::-1] for pair in pairs]:
            if name.lower().endswith(own):
                for spelling in other, other.upper(), other.capitalize():
                    yield name[: -len(own)] + spelling

    ending, folder = path.name.removeprefix(seed), path.absolute().parent
    files = [path.with_name(name + ending) for name in counterparts(seed)]
    # Numbered folders are nearly always the steps of a series.
    if not folder.name[-1:].isdigit():
        files += [folder.with_name(name) / path.name for name in counterparts(folder.name)]
    return filter(exists, files)


def order_by_hoppings(bonds: Bonds, size: int) -> str | None:
    """The order of spinors that the hoppings clearly favour, if there is one.

    In the right order, hoppings seldom flip the spin, and are alike for both spins. With
    W_ij^2 = sum over R of |H_ij(R)|^2, the misfit of an order is |W_uu - W_dd|^2 + 2 |W_ud|^2.
    """
    # Exchange and spin-orbit coupling act within an atom, so hoppings to other cells tell most.
    leaving = bonds.shift.any(axis=1)
    chosen = bonds[leaving if bonds.hopping[leaving].any() else bonds.source != bonds.target]
    squares = np.zeros((size, size))
    np.add.at(squares, (chosen.source, chosen.target), np.abs(chosen.hopping) ** 2)
    strengths = np.sqrt(squares)

    def misfit(order: str) -> float:
        up = spin_up_partners(order, size) == np.arange(size)
        unlike = strengths[np.ix_(up, up)] - strengths[np.ix_(~up, ~up)]
        return float((unlike**2).sum() + 2 * squares[np.ix_(up, ~up)].sum())

    best, other = sorted(SPIN_ORDERS, key=misfit)
    return best if misfit(best) < _CLEARLY_SMALLER * misfit(other) else None


def order_by_energies(bonds: Bonds, size: int) -> str:
    """The order of spinors in which the on-site energies of two partners differ least."""
    onsite = bonds.split_onsite(size)[0]
    return min(
        SPIN_ORDERS,
        key=lambda order: round(np.abs(onsite - onsite[spin_up_partners(order, size)]).max(), 2),
    )
