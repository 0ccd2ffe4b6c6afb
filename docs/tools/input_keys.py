"""The input reference, from the schema and the docstring under each of its keys."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from parallel_neq.config.schema import Input
from parallel_neq.keys import Keys
from parallel_neq.observables import output_keys

from .markdown import escaped, page, prose, table

INTRODUCTION = """
    An input is a TOML file of up to 1 MiB, or in Python a dictionary of the same shape. Every
    number carries its unit in its key. Keys are case-sensitive, since mW is not MW; words such as
    `"graphene"` are not. Paths are relative to the input file. Only `run` needs a pulse or a
    motion.

    `--set KEY=VALUE` overrides a key: `--set sample.cells=[64,64]`, `--set pulse.0.gamma=0.01`, or
    `pulse.gamma` where there is one pulse. `--set KEY=` removes a key. Setting a swept key fixes
    it.

    Other pages describe the [ready models](../guides/ready-models.md), the
    [files that an input may name](../guides/files.md), and
    [how to choose sizes and tolerances](../guides/accuracy.md).
"""

SWEEP = """## `[sweep]`

Each key is a dotted input key with a list of values. Every combination is computed, up to 10,000,
into one result file.

```toml
[sweep]
"pulse.intensity_MW_cm2" = [30, 300, 3000]
"disorder.seed" = [1, 2, 3, 4]
```

Add values or keys and give the same command: finished points stay, and only the new ones run.
`show` also averages over swept seeds and frames."""


def input_reference() -> str:
    return page("Input keys", INTRODUCTION, [*_sections(), SWEEP])


def _sections() -> Iterator[str]:
    for name, field in Input.model_fields.items():
        kinds = list(_tables_in(field.annotation))
        if name == "output":
            kinds = list(reversed(output_keys()))
        described = _descriptions(Input).get(name) or inspect.getdoc(kinds[0]) or ""
        title, _, text = described.partition(": ")
        yield f"## {title}"
        yield prose(text[0].upper() + text[1:])
        if "kind" not in kinds[0].model_fields:
            yield _keys(kinds)
            continue
        for kind in kinds:
            yield f'### `kind = "{_words_in(kind.model_fields["kind"].annotation)[0]}"`'
            yield prose(inspect.getdoc(kind) or "")
            yield _keys([kind])


def _keys(kinds: list[type[Keys]]) -> str:
    rows = [
        (f"`{key}`", _default(field), _meaning(field, _descriptions(kind)[key]))
        for kind in kinds
        for key, field in kind.model_fields.items()
        if key != "kind"
    ]
    return table(("Key", "Default", "Meaning"), rows)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None else f"`{json.dumps(field.default)}`"


def _meaning(field: FieldInfo, description: str) -> str:
    *first, last = [f'`"{word}"`' for word in _words_in(field.annotation)] or [""]
    return f"{', '.join(first)} or {last}. " * bool(first) + escaped(description)


def _descriptions(kind: type) -> dict[str, str]:
    """The docstring under each key of a class and of its bases."""
    found = {}
    for base in (base for base in reversed(kind.__mro__) if issubclass(base, Keys)):
        (definition,) = ast.parse(inspect.getsource(base)).body
        for key, after in pairwise(definition.body):
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[key.target.id] = inspect.cleandoc(after.value.value)
    return found


def _tables_in(annotation: Any) -> Iterator[type[Keys]]:
    if not get_origin(annotation) and isinstance(annotation, type) and issubclass(annotation, Keys):
        yield annotation
    for part in get_args(annotation):
        yield from _tables_in(part)


def _words_in(annotation: Any) -> list[str]:
    """The words that a key of this type may take."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in _words_in(part)]
