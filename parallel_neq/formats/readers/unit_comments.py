"""What the comments above a table say about its units, as in "time in fs, field in kV/cm"."""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from .dimensions import Dimension, is_like_a_unit, known_unit

_ALSO_WORDS = ("as", "s", "au", "tm", "j", "eh", "atomic")  # units only after "in" or a bracket
_ARBITRARY = re.compile(r"(?i)arb\.?(u\.?|units?)?|arbitrary|normali[sz]ed|reduced|dimensionless")
_NUMBER = re.compile(r"(?i)[-+x\u00d7*]?[\d.]+(e[-+]?\d+|(\^|\*\*)[-+]?\d+)?[x\u00d7*]?")
_BEFORE_A_UNIT = re.compile(r"(?i)(\bin|[(\[:=]|\bunits?\b.*)$")
_BEFORE_A_SCALE = re.compile(r"(?i)(\bin|[(\[]|\bunits? (of|:))$")
_LONGEST_UNIT = 4  # words, as in "V fs / nm"


class Certainty(IntEnum):
    """How surely a unit in a comment is that of a column."""

    PARAMETER = 0  # "a 30 fs pulse"
    GENERAL = 1  # "atomic units"
    SPECIFIC = 2  # "time in fs"


class UnitMention(NamedTuple):
    """A unit as a comment writes it, which need not be a known one, and that comment."""

    unit: str
    comment: str
    certainty: Certainty


def unit_mentions(
    comment: str, dimension: Dimension, beside: Sequence[Dimension]
) -> Iterator[UnitMention]:
    """Whatever one comment says about the unit of `dimension`.

    `beside` are the dimensions of the table's other columns. A unit that fits several, such as
    "a.u.", belongs to those named since the unit before it, or to all if none is named.
    """
    words, dimensions = _words(comment), [dimension, *beside]
    subjects: list[Dimension] = []
    at = 0
    while at < len(words):
        before, first = " ".join(words[max(at - 8, 0) : at]), words[at]
        is_announced = bool(_BEFORE_A_UNIT.search(before))
        unit, length, owners = _unit_at(words[at : at + _LONGEST_UNIT], dimensions, is_announced)
        if first.rstrip(".") == "SI":
            unit, owners = dimension.si_unit, dimensions
        elif not owners and _is_other_unit(words[at:], dimension, is_announced, bool(subjects)):
            owners = dimensions
        if dimension in owners and (owners == [dimension] or dimension in subjects or not subjects):
            certainty = (
                Certainty.SPECIFIC if subjects or owners == [dimension] else Certainty.GENERAL
            )
            rest, _, last = before.rpartition(" ")
            if _NUMBER.fullmatch(last) and _BEFORE_A_SCALE.search(rest):
                unit = f"{last} {unit}"  # "in units of 10 meV"
            elif _NUMBER.fullmatch(last):
                certainty = Certainty.PARAMETER
            yield UnitMention(unit, comment.strip("#%! "), certainty)
        named = [d for d in dimensions if re.fullmatch(d.words, first, re.IGNORECASE)]
        subjects = [] if owners else subjects + named
        at += length


def _words(comment: str) -> list[str]:
    """The words and opening brackets of a comment. "E_x(t)/au" reads as "Ex in au"."""
    text = re.sub(r"\(t\)|(?<=\b[AaEeFf])_(?=[xyz]\b)", "", comment).replace("_per_", "/")
    text = re.sub(r"(?i)(?<![\w/])(t|time|[ae][xyz]|e|energy|field)\s*/", r"\1 in ", text)
    text = re.sub(r"(?<=\d)(?![eE][-+]?\d|[xX])(?=[A-Za-z])", " ", text)
    return re.findall(r"[(\[:=]|[^\s,;(\[\]):=_#%!\"']+", text)


def _unit_at(
    words: list[str], dimensions: list[Dimension], is_announced: bool
) -> tuple[str, int, list[Dimension]]:
    """The longest unit that starts `words`, how many it takes, and the dimensions that it fits."""
    for length in range(len(words), 0, -1):
        text = " ".join(words[:length]).rstrip(".")
        owners = [dimension for dimension in dimensions if known_unit(text, dimension)]
        if owners and (is_announced or text.replace(" ", "").lower() not in _ALSO_WORDS):
            return text, length, owners
    return words[0], 1, []


def _is_other_unit(
    words: list[str], dimension: Dimension, is_announced: bool, has_subject: bool
) -> bool:
    """Whether `words` start with a unit that cannot be converted: kelvin, or "units of t"."""
    if _ARBITRARY.fullmatch(words[0]):
        return True
    if re.fullmatch(r"(?i)units? of (the )?(t\d?|hopping|gamma\d?)\.?", " ".join(words[:3])):
        return is_announced
    is_a_unit = is_like_a_unit(words[0].rstrip("."), dimension) or words[1:2] == ["cycles"]
    return is_announced and has_subject and is_a_unit
