"""The quantities that a table's column may hold, and their units as people write them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...units import BOHR, ELECTRONVOLT, HARTREE, HBAR, KJ_PER_MOL, WAVENUMBER


class Dimension(NamedTuple):
    """A physical quantity. `units` holds each unit's size in the first, which is the default."""

    name: str
    words: str  # a regular expression for what a comment calls it
    units: Mapping[str, float]
    si_unit: str

    @property
    def default(self) -> str:
        return next(iter(self.units))


TIME = Dimension(
    "time",
    "t|times?",
    {"fs": 1, "as": 1e-3, "ps": 1e3, "ns": 1e6, "s": 1e15, "au": HBAR / HARTREE},
    "s",
)
VECTOR_POTENTIAL = Dimension(
    "vector potential",
    "(?-i:A)|a[xyz]|potentials?",
    {"Vfs/A": 1, "Vfs/nm": 0.1, "Vs/m": 1e5, "Tm": 1e5, "au": HBAR / BOHR},
    "Vs/m",
)
FIELD = Dimension(
    "field",
    "[ef][xyz]?|e?fields?",
    {"V/A": 1, "mV/A": 1e-3, "V/nm": 0.1, "V/m": 1e-10, "kV/m": 1e-7, "MV/m": 1e-4, "GV/m": 0.1}
    | {"V/cm": 1e-8, "kV/cm": 1e-5, "MV/cm": 1e-2, "au": HARTREE / BOHR},
    "V/m",
)
ENERGY = Dimension(
    "energy",
    "[euv]|energy|energies|on-?site|eps|epsilon|potentials?|shifts?|values?|disorder",
    {"eV": 1, "meV": 1e-3, "Ry": HARTREE / 2, "mRy": HARTREE / 2e3, "Ha": HARTREE}
    | {"mHa": HARTREE / 1e3, "au": HARTREE, "kJ/mol": KJ_PER_MOL, "kcal/mol": 4.184 * KJ_PER_MOL}
    | {"cm-1": WAVENUMBER, "J": 1 / ELECTRONVOLT},
    "J",
)

# Substitutions, applied in this order, that bring a unit to its spelling in the tables above.
_SPELLINGS = {
    r"(\u00c5|\u212b|\ufffd|ang(strom|stroem)?s?)$": "A",
    r"\u2212": "-",
    r"milli-?": "m",
    r"kilo-?": "k",
    r"mega-?": "M",
    r"giga-?": "G",
    r"centi-?": "c",
    r"nano-?(?=met)": "n",
    r"electron-?volts?$": "eV",
    r"volts?": "V",
    r"met(er|re)s?$": "m",
    r"(?<=V)(fs|s)?([cn]?m|A)(-1)?$": r"\1/\2",  # kV_cm, or kV cm^-1
    r"ryd(berg)?s?$": "Ry",
    r"(hartrees?|eh)$": "Ha",
    r"^joules?$": "J",
    r"^(1/cm|wavenumbers?)$": "cm-1",
    r"mol-1$": "/mol",
    r"^(?:(a)tto|(f)emto|(p)ico|(n)ano)?sec(?:ond)?s?$": r"\1\2\3\4s",
    r"^([afpn])secs?$": r"\1s",
    r"^atomic(units?)?$": "au",
}
_LIKE_A_UNIT = re.compile(
    r"(?i)[kmgtunpf\u00b5\u03bc]?(ev|j|v|s|k|hz|cal|erg|ha|ry)|.*[a-z]/[a-z\u00c5].*|kelvin|gauss|.*volts?"
    r"|cycles?|periods?|steps?"
)


def known_unit(text: str, dimension: Dimension) -> str | None:
    """The name in `dimension.units` for a unit as people write it, such as "a.u." or "V fs/nm"."""
    unit = re.sub(r"[\s*\u00b7.^_]", "", re.sub(r"[\s_]per[\s_]", "/", text))
    for pattern, plain in _SPELLINGS.items():
        unit = re.sub(pattern, plain, unit, flags=re.IGNORECASE)
    same = [known for known in dimension.units if known.lower() == unit.lower()]
    # Letter case is free, but in mixed case it tells milli from mega: mV/cm is not MV/cm.
    if same and same[0][0] in "mM" and not (unit.islower() or unit.isupper()):
        return same[0] if same[0][0] == unit[0] else None
    return same[0] if same else None


def is_like_a_unit(text: str, dimension: Dimension) -> bool:
    """Whether `text` is a unit of `dimension`, or has the form of some other unit."""
    return bool(known_unit(text, dimension) or _LIKE_A_UNIT.fullmatch(text.replace(" ", "")))
