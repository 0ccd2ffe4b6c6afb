"""Check an input against the schema, and word its first fault for the user."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import ValidationError

from ..errors import InputError
from ..keys import ALIASES, LISTS, Keys
from .schema import Input, input_schema


def sections(name: str) -> list[type[Keys]]:
    """The schemas that a top-level table can have: several, if its `kind` chooses one."""

    def within(annotation: Any) -> Iterator[type[Keys]]:
        if isinstance(annotation, type) and issubclass(annotation, Keys):
            yield annotation
        for argument in get_args(annotation):
            yield from within(argument)

    return list(within(input_schema().model_fields[name].annotation))


def _kind(section: type[Keys]) -> str | None:
    field = section.model_fields.get("kind")
    return get_args(field.annotation)[0] if field else None


def validate(raw: Mapping[str, Any]) -> Input:
    """The checked input, or else an `InputError` that names the key and the remedy."""
    try:
        return input_schema().model_validate(raw)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing, so it is the fault to name.
        fault = min(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_describe(fault)) from None


def _describe(fault: Mapping[str, Any]) -> str:
    place = list(fault["loc"])
    kind = place.pop(2) if len(place) > 2 and place[0] in ("disorder", "relaxation") else None
    key = ".".join(map(str, place))
    match fault["type"]:
        case "extra_forbidden":
            return f"{key} is not a known key. {_suggestion(place, kind)}"
        case "missing":
            return f"{key} is missing. Add it."
        case "union_tag_not_found" | "union_tag_invalid":
            kinds = ", ".join(f'"{_kind(section)}"' for section in sections(place[0]))
            found = f", not {fault['ctx']['tag']!r}" if "tag" in fault["ctx"] else ""
            return f"{key}.kind must be one of {kinds}{found}."
        case "value_error":
            return f"{key}: {fault['ctx']['error']}.".removeprefix(": ")
        case "model_type" | "model_attributes_type":
            header = f"[[{place[0]}]]" if place[0] in LISTS else f"[{place[0]}]"
            return f"{key} must be a table. Write {header} above its keys."
    demand = fault["msg"].replace("Input should", "must").replace("List should", "must")
    return f"{key} = {fault['input']!r}: {demand.replace(' after validation', '')}."


def _suggestion(place: list[Any], kind: str | None) -> str:
    word = str(place[-1]).lower()
    known = [*Input.model_fields, "sweep"]
    if len(place) > 1:
        known = [k for s in sections(place[0]) if _kind(s) == kind for k in s.model_fields]
        known += [alias.partition(".")[2] for alias in ALIASES if alias.startswith(f"{place[0]}.")]
    by_lower = {key.lower(): key for key in known}
    close = [key for key in by_lower if key.startswith(word)] or get_close_matches(word, by_lower)
    if close:
        return f"Did you mean {by_lower[close[0]]}?"
    for name in Input.model_fields:
        if any(place[-1] in section.model_fields for section in sections(name)):
            return f"It belongs in {name}. Known here: {', '.join(known)}."
    return f"Known here: {', '.join(known)}."
