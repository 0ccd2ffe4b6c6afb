"""An experiment's parameters as one flat table, the form that results and checkpoints store."""

from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import Any

from ..chebyshev import Bounds
from ..protocols import Conductivity, Experiment, Problem, PumpProbe, experiment_for
from ..solver import SeriesAccuracy, Stepping
from ..solver.shortcuts import Shortcuts

_STORED_AS = {
    "sums_jumps": "by_jumps",
    "has_reference": "quiet",
    "checks_result": "judged",
    "fork_step": "fork",
    "has_boundary_flux": "twisted",
}
"""The released names of some parameters. The others are stored under their own."""


def _own_defaults(kind: type[Experiment]) -> dict[str, Any]:
    """The parameters that a kind of experiment adds, with their defaults."""
    return {field.name: field.default for field in fields(kind)[len(fields(Experiment)) :]}


def stored_parameters(experiment: Experiment) -> dict[str, Any]:
    """An experiment's parameters by their stored names.

    Users' scripts may look up any key that a release has stored. So the table always has those of
    `PumpProbe` and `Conductivity`, with their defaults in another experiment.
    """
    own = _own_defaults(PumpProbe) | _own_defaults(Conductivity)
    own |= {name: getattr(experiment, name) for name in _own_defaults(type(experiment))}
    table = asdict(experiment.stepping) | asdict(experiment.accuracy) | own
    mu, error = experiment.problem.found_mu or (None, 0.0)
    table |= {"level": mu, "level_error": error}  # the chemical potential of a doping
    return {_STORED_AS.get(name, name): value for name, value in table.items()}


def restored(command: str, problem: Problem, stored: dict[str, Any]) -> Experiment:
    """The experiment with these parameters. One that an earlier release lacked has its default."""

    def values(names: Iterable[str]) -> dict[str, Any]:
        return {
            name: stored[key] for name in names if (key := _STORED_AS.get(name, name)) in stored
        }

    if stored.get("level") is not None:
        problem = problem.with_chemical_potential(stored["level"], stored["level_error"])
    series = values([field.name for field in fields(SeriesAccuracy)])
    series |= {"bounds": Bounds(**stored["bounds"])}
    series |= {"shortcuts": Shortcuts(**stored.get("shortcuts", {}))}
    stepping = Stepping(**values([field.name for field in fields(Stepping)]))
    kind = experiment_for(command, problem)
    return kind(problem, SeriesAccuracy(**series), stepping, **values(_own_defaults(kind)))
