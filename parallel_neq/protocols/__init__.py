"""One file for each experiment: its own parameters, how they are chosen, and its stages."""

from .absorption import Absorption
from .conductivity import Conductivity
from .dos import EquilibriumDos
from .experiment import Experiment
from .problem import Problem
from .pump_probe import PumpProbe


def experiment_for(command: str, problem: Problem) -> type[Experiment]:
    """The kind of experiment that a command makes with a problem."""
    run = PumpProbe if problem.probe.beams else Absorption
    kinds: dict[str, type[Experiment]] = {"conductivity": Conductivity, "dos": EquilibriumDos}
    return kinds.get(command, run)
