"""The rules that keep the package readable: layers, sealed vectors, and names."""

import ast
from collections import Counter

import pytest

from .support import ROOT

PACKAGE = ROOT / "parallel_neq"
LAYERS = (
    *("__main__", "__init__", "cli", "api", "plots", "cluster", "runtime", "config", "protocols"),
    *("observables", "drawing", "solver", "backend", "formats", "model", "chebyshev", "results"),
    *("host", "keys", "notes", "units", "errors", "version"),
)
FILES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def layer_of(path):
    return path.parts[0].removesuffix(".py")


def imports_of(path):
    """The dotted names of all that a file imports; within the package, without its prefix."""
    for node in ast.walk(FILES[path]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.parts[: len(path.parts) - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, [*base, node.module, alias.name]))


def test_imports_point_down():
    for path in FILES:
        above = LAYERS[: LAYERS.index(layer_of(path))]
        assert not [name for name in imports_of(path) if name.split(".")[0] in above], path


@pytest.mark.parametrize("layer", ["protocols", "observables", "solver", "model", "chebyshev"])
def test_the_physics_calls_no_mpi_and_stores_no_result(layer):
    for path in (path for path in FILES if layer_of(path) == layer):
        forbidden = "mpi4py", "petsc4py", "h5py", "backend.parallel", "backend.vector_files"
        assert not [name for name in imports_of(path) if name.startswith(forbidden)], path


def test_nothing_above_the_back_end_touches_a_vector_or_asks_for_the_engine():
    for path, tree in FILES.items():
        if layer_of(path) == "backend":
            continue
        names = {name.rpartition(".")[2] for name in imports_of(path)}
        assert not names & {"Block", "FusedEngine", "PetscEngine"}, path
        for node in ast.walk(tree):
            assert not (isinstance(node, ast.Attribute) and node.attr == "vector"), path
            if isinstance(node, ast.Compare):
                words = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                assert not words & {"fused", "petsc"}, path


def test_no_two_classes_share_a_name():
    classes = (node for tree in FILES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
