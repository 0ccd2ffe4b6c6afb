"""A table of on-site energies: one a row, perhaps with an id that orders the rows."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...notes import FIRST_RELEASE, SECOND_RELEASE, note
from .columns import Table, read_table
from .dimensions import ENERGY, is_like_a_unit, known_unit
from .headings import Column
from .stated_units import READ_BY_SECOND_RELEASE, unit_sizes

_ID = re.compile(r"(atom|site|orbital)?-?(id|idx|index|n|no\.?|nr\.?|num|number|#)?|i")
_ROW_COUNTERS = ("", "row", "unnamed:")  # as pandas and R add them
_REMEDY = "Put a heading above its columns, such as: id, energy (eV)."


def read_onsite(path: Path) -> np.ndarray:
    """The energies of a file in eV, (rows,), in the order of its ids if it has any."""
    table = read_table(path, "one energy in eV, perhaps with an id", single=True)
    named = _by_heading(table, path)
    column, id_columns = named or _by_position(table, path)
    energies, *ids = table.numbers(column, *id_columns)
    if not all(map(_are_ids, ids)):
        raise InputError(
            f"{path}: expected an energy a row, perhaps with an id, but the ids are not distinct "
            "whole numbers. Give each row its own id, or leave the ids out."
        )
    orders = [np.argsort(values) for values in ids] or [np.arange(len(energies))]
    if any(np.any(order != orders[0]) for order in orders):
        raise InputError(f"{path}: its columns of ids put the rows in different orders. Keep one.")
    others = [c for n, c in enumerate(table.columns) if n != column and n not in id_columns]
    if unused := [other.title for other in others if other.name not in _ROW_COUNTERS]:
        note(f"{path}: the columns {', '.join(unused)} are not used.")
    if column < table.values.shape[1] - 1:
        note(f"{path}: the energies are the column {table.columns[column].title}.", SECOND_RELEASE)
    return _unit_size(table, column, bool(named), path) * energies[orders[0]]


def _are_ids(values: np.ndarray) -> bool:
    """Whether the values are distinct whole numbers."""
    return not np.any(values % 1) and len(np.unique(values)) == len(values)


def _names_an_id(column: Column) -> bool:
    title = re.sub(r"[\s_]", "", column.title.lower())
    return bool(title and _ID.fullmatch(title))


def _names_an_energy(column: Column) -> bool:
    words = re.findall(r"[a-z]+", column.title.lower())
    is_named = any(re.fullmatch(ENERGY.words, word) for word in words)
    return is_named or bool(known_unit(column.unit, ENERGY))


def _by_heading(table: Table, path: Path) -> tuple[int, list[int]] | None:
    """The column of the energies and those of ids, if the heading tells them."""
    columns = table.columns
    ids = [n for n, column in enumerate(columns) if _names_an_id(column)]
    counters = [n for n, column in enumerate(columns) if column.name in _ROW_COUNTERS]
    rest = [n for n in range(len(columns)) if n not in ids + counters]
    energies = [n for n in rest if _names_an_energy(columns[n])] or rest
    if ids and not rest and (len(columns) > 1 or _are_ids(table.values[:, 0])):
        raise InputError(f"{path} has ids, but no energies. {_REMEDY}")
    if len(energies) > 1 and (ids or len(columns) > 2):
        titles = " or ".join(columns[n].title for n in energies)
        raise InputError(f"{path}: the energy could be {titles}. {_REMEDY}")
    if len(energies) != 1:
        return None
    if len(columns) == 2 and not ids and not table.errors and _are_ids(table.values[:, 0]):
        # Two words of prose, such as "energies meV", fit two columns as well as titles do.
        is_consecutive = np.ptp(table.values[:, 0]) == len(table.values) - 1
        if energies == [0] and not is_consecutive and not is_like_a_unit(columns[1].title, ENERGY):
            raise InputError(f"{path}: its first column may be ids or energies. {_REMEDY}")
        return (1, [0]) if energies == [1] else None
    # A column of labels, such as elements, orders nothing.
    ids = [n for n in ids if not np.isnan(table.values[:, n]).all()]
    return energies[0], ids or [n for n in counters if n != energies[0] and table.is_numeric(n)]


def _by_position(table: Table, path: Path) -> tuple[int, list[int]]:
    """The column of the energies and those of ids, with no heading: the energies come last."""
    width = table.values.shape[1]
    if width > 2:
        raise InputError(f"{path}: expected an energy a row, perhaps after an id. {_REMEDY}")
    return width - 1, list(range(width - 1))


def _unit_size(table: Table, column: int, is_named: bool, path: Path) -> float:
    """The energies' unit in eV. A heading that is mere prose is read as a comment."""
    heading, unit = " ".join(other.title for other in table.columns), ""
    if is_named:
        heading, _, unit = table.columns[column]
        bracket = re.fullmatch(r"(?:.*[\s_])?(\S+?)\s*[(\[]([^\s(\[]+)[)\]]", heading)
        if bracket and re.fullmatch(ENERGY.words, bracket[1], re.IGNORECASE):
            unit = "" if bracket[2] in ("i", "r", "x") else bracket[2]  # V(r) has no unit
        elif not is_like_a_unit(unit, ENERGY):
            unit = ""
    comments = table.comments if unit else [*table.comments, heading]
    [size] = unit_sizes(path, ENERGY, [unit], comments)
    if unit and size != 1:
        was_read = column > 0 or unit.lower() in READ_BY_SECOND_RELEASE
        note(
            f"{path} is read in {unit}, as its heading says: 1 {unit} = {size:g} eV.",
            FIRST_RELEASE if was_read else SECOND_RELEASE,
        )
    return size
