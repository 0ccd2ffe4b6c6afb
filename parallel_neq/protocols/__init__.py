"""One file for each experiment: its own parameters, how they are chosen, and its stages."""

from .absorption import Absorption
from .conductivity import Conductivity
from .dos import EquilibriumDos
from .experiment import Experiment
from .photoemission import Photoemission
from .problem import Problem
from .pump_probe import PumpProbe
from .transport import Transport

EXPERIMENTS: dict[str, type[Experiment]] = {
    "run": Absorption,
    "conductivity": Conductivity,
    "dos": EquilibriumDos,
    "photoemission": Photoemission,
    "transport": Transport,
}
"""The experiment of each command that computes."""


def experiment_for(command: str, problem: Problem) -> type[Experiment]:
    """The kind of experiment that a command makes with a problem."""
    return PumpProbe if command == "run" and problem.probe.beams else EXPERIMENTS[command]
