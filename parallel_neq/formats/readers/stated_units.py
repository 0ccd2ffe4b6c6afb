"""The units of a table's columns, from their titles and from the comments above them."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...notes import FIRST_RELEASE, SECOND_RELEASE, note
from .dimensions import ENERGY, Dimension, known_unit
from .unit_comments import Certainty, UnitMention, unit_mentions

# The second release looked for these words above on-site energies, and read no other comment.
READ_BY_SECOND_RELEASE = ("mev", "ry", "ha", "hartree")


def unit_sizes(
    path: Path,
    dimension: Dimension,
    titled: Sequence[str],
    comments: Sequence[str],
    beside: Sequence[Dimension] = (),
) -> list[float]:
    """For each column of one dimension, the size of its unit in the default unit.

    `titled` are the units in the columns' titles, empty where there is none. Such a column has the
    unit of the others, or else that of the `comments`, or else the default. A note says which.
    `beside` are the dimensions of the table's other columns, which a comment may also speak of.
    """
    own = [unit and _required(unit, dimension, f"{path}: the unit {unit!r}") for unit in titled]
    stated = [found for comment in comments for found in unit_mentions(comment, dimension, beside)]
    certainty = max((found.certainty for found in stated), default=Certainty.PARAMETER)
    stated = [found for found in stated if found.certainty == certainty]
    if any(own):
        shared = _of_the_titles(path, dimension, own, stated)
    else:
        shared = _of_the_comments(path, dimension, stated)
    return [dimension.units[unit or shared] for unit in own]


def _required(unit: str, dimension: Dimension, subject: str) -> str:
    """The name of `unit` in `dimension`. If it has none, the error starts with `subject`."""
    if known := known_unit(unit, dimension):
        return known
    raise InputError(
        f"{subject} is not clear for the {dimension.name}. Put one of "
        f"{', '.join(dimension.units)} in brackets after the column's title."
    )


def _of_the_titles(
    path: Path, dimension: Dimension, own: list[str], stated: list[UnitMention]
) -> str:
    """The unit that a column without one takes from the others. Titles win over comments."""
    unit, sizes = next(filter(None, own)), {dimension.units[unit] for unit in own if unit}
    for found in stated:
        size = dimension.units.get(known_unit(found.unit, dimension) or "")
        if found.certainty > Certainty.PARAMETER and size not in sizes:
            note(
                f"{path}: the {dimension.name} is read in {unit}, as its heading says, though a "
                f"comment says {found.unit}. If the comment is right, correct the heading."
            )
    if not all(own) and len(sizes) > 1:
        raise InputError(f"{path}: one column of the {dimension.name} has no unit. Give it one.")
    if not all(own) and sizes != {1}:
        note(
            f"{path}: all of the {dimension.name} is read in {unit}, though only some of its "
            "columns state that unit. If the others differ, state theirs too.",
            SECOND_RELEASE,
        )
    return unit


def _of_the_comments(path: Path, dimension: Dimension, stated: list[UnitMention]) -> str:
    """The unit of columns whose titles have none."""
    if not stated or stated[0].certainty == Certainty.PARAMETER:
        return _assumed(path, dimension, stated)
    units = sorted(
        _required(found.unit, dimension, f"{path}: the unit {found.unit!r} in {found.comment!r}")
        for found in stated
    )
    sizes = {dimension.units[unit] for unit in units}
    if len(sizes) > 1:
        raise _ambiguous_unit(path, dimension, stated[-1], units)
    if sizes != {1}:
        was_read = dimension is ENERGY and stated[-1].unit.lower() in READ_BY_SECOND_RELEASE
        note(
            f"{path}: the {dimension.name} is read in {units[0]}, as {stated[-1].comment!r} says.",
            FIRST_RELEASE if was_read else SECOND_RELEASE,
        )
    return units[0]


def _assumed(path: Path, dimension: Dimension, parameters: list[UnitMention]) -> str:
    """The default unit, unless a comment such as "W = 50 meV" casts doubt on it."""
    for found in parameters:
        unit = known_unit(found.unit, dimension)
        if unit and dimension.units[unit] != 1:
            raise _ambiguous_unit(path, dimension, found, [dimension.default, unit])
    note(
        f"{path} states no unit for the {dimension.name}, so {dimension.default} is assumed. For "
        "another unit, put it in brackets after the column's title."
    )
    return dimension.default


def _ambiguous_unit(
    path: Path, dimension: Dimension, found: UnitMention, units: list[str]
) -> InputError:
    return InputError(
        f"{path}: {found.comment!r} leaves the unit of the {dimension.name} open: "
        f"{' or '.join(dict.fromkeys(units))}. Put the unit in brackets after the column's title."
    )
