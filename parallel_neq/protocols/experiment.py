"""What every experiment has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ..chebyshev import Bounds
from ..observables.measurement import Measurement
from ..results import Findings, Quantity
from ..solver import Observer, Progress, SeriesAccuracy, Stepping, Workspace
from .problem import Problem

DATA_SETS = {
    "initial_chemical_potential_eV": (
        "The chemical potential that was found for a filling, a carrier density or an undoped "
        "ready model."
    ),
}


@dataclass(frozen=True, eq=False)
class Experiment(ABC):
    """A problem, and all the parameters with which it is computed.

    A subclass adds its own parameters as fields. A checkpoint stores them all, so a run continues
    as it began even if a later release would choose others.
    """

    problem: Problem
    accuracy: SeriesAccuracy
    stepping: Stepping

    @classmethod
    @abstractmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        """The experiment with parameters that meet the input's tolerance."""

    @abstractmethod
    def run(self, workspace: Workspace) -> None:
        """Go through the stages, which fills the observers' records."""

    @cached_property
    def observers(self) -> list[Observer]:
        """All that keeps a record or has findings, each once."""
        return list(dict.fromkeys(self._observers()))

    @abstractmethod
    def _observers(self) -> list[Observer]: ...

    @property
    def states(self) -> int:
        """How many sets of vectors it needs."""
        return 2

    def findings(self, progress: Progress) -> Findings:
        """All data sets, as far as they are known. A later observer's replace earlier ones."""
        found: Findings = {}
        for observer in self.observers:
            if isinstance(observer, Measurement):
                found |= observer.findings(progress)
        if self.problem.found_mu:
            mu, error = self.problem.found_mu
            found["initial_chemical_potential_eV"] = Quantity(mu, "eV")
            found["initial_chemical_potential_error_eV"] = Quantity(error, "eV")
        return found

    def refined(self, found: Findings, products: Callable[[Self], float]) -> Self | None:
        """A finer experiment if the findings are in doubt and its `products` are affordable."""
        return None

    def shared_with(self, earlier: "Experiment") -> tuple[str, int] | None:
        """The stage, and its last step, that an earlier point of a sweep has done for this one."""
        return None

    def take_over(self, workspace: Workspace) -> None:
        """Go on from the end of that shared part."""
        raise NotImplementedError
