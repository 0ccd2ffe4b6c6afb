"""One point of a study: a system, and what the input wants to know about it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..chebyshev import Bounds
from ..keys import Energy, Keys, Seed, Terms, Time
from ..model.light import Light
from ..notes import Note
from ..observables.conductivity import ConductivityKeys
from ..observables.measurement import MEASUREMENTS
from ..observables.photoemission import PhotoemissionKeys
from ..observables.transport import TransportKeys
from ..solver import Observable, SiteWeight, System
from ..solver.doping import Doping


class NumericsKeys(Keys):
    """`[numerics]`: how traces are taken, and how accurate the steps and series are.

    Most runs need only `trace`, `realizations` and `tolerance`. The last five keys are otherwise
    chosen from the tolerance.
    """

    trace: Literal["random", "exact"] = "random"
    """`"exact"` has no noise. It takes a vector for each site that no translation repeats, up to
    10,000."""
    realizations: Annotated[int, Field(ge=1, le=100_000)] = 32
    """The number of random-phase vectors, and not of samples of disorder. `random_vectors` is
    another name for it."""
    seed: Seed = 1
    """Seeds the random phases."""
    tolerance: Annotated[float, Field(ge=1e-9, le=0.1)] = 1e-3
    """The relative error of the absorption that the steps and series aim at."""
    scheme: Literal["magnus", "euler"] = "magnus"
    """The time step: `"magnus"` is of fourth order, and `"euler"` is the paper's."""
    estimator: Literal["control-variate", "plain"] = "control-variate"
    """The estimator of the work: `"plain"` is the paper's, and has more noise."""
    precision: Literal["auto", "double"] = "auto"
    """`"auto"` uses single precision where the tolerance allows it."""
    two_rates: bool = True
    """Lets a large, cold sample fit its targets only at every few relaxations. That is several
    times faster, but moves each random vector's noise by some 5 % of the error bar. Turn it off to
    compare runs with the same vectors more closely than that."""
    time_step_fs: Time | None = None
    """It is shortened to divide the run, which may have up to 2,000,000 steps. For euler the
    default is 1/32 of a period."""
    fermi_moments: Terms | None = None
    """The most terms of a Fermi function's series. A state that needs more is blurred by the
    Jackson kernel. For euler, the fixed number of terms; by default 1024."""
    relaxation_stride: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """The number of steps from one relaxation to the next."""
    energy_resolution_eV: Annotated[float, Field(ge=1e-5, le=10)] | None = None
    """For `within_bands`, the width of the step between holes and electrons. Elastic scattering
    resolves n(E) to twice this. A relaxation's cost grows as its inverse. By default about 0.025.
    In an insulator it may be a twelfth of the gap."""
    bounds_eV: list[Energy] | None = Field(default=None, min_length=2, max_length=2)
    """The lowest and the highest energy of H. If they are too tight, the run stops with an error.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scheme == "euler":
            self.refuse(["relaxation_stride"], "does not apply to euler, which relaxes every step")
        if self.bounds_eV and self.bounds_eV[0] >= self.bounds_eV[1]:
            raise ValueError("bounds_eV must list the lowest energy, then the highest")
        return self


@dataclass(frozen=True, eq=False)
class Problem(System):
    """A system, with the input's tables on what to measure and how accurately."""

    numerics: NumericsKeys
    output: Any  # the `[output]` table, whose keys the observables define
    conductivity: ConductivityKeys
    photoemission: PhotoemissionKeys | None
    transport: TransportKeys
    user_operators: Mapping[str, Observable]
    site_weights: Mapping[str, SiteWeight]  # by which a user splits the carriers
    pump: Light  # all of the light that is no probe
    probe: Light
    undelayed_probe: Light
    stated_photon_energies: list[float | None]  # of each [[pulse]], in eV
    # For continuous light: the time from which it is steady, and its period, both in fs.
    steady_light: tuple[float, float] | None
    is_bulk: bool
    doping: Doping | None  # what the input gives in place of the chemical potential
    knows_neutrality: bool  # or else takes the chemical potential for it
    fermi_level_note: str | None  # if the default chemical potential may not be meant
    found_mu: tuple[float, float] | None = None  # for the doping, with its error, in eV
    notes: tuple[Note, ...] = ()  # about its files and its sample

    @property
    def needs_reference(self) -> bool:
        """Whether any measurement wants an equilibrium reference, to cancel its noise."""
        return bool(self.referenced_measurements)

    @property
    def referenced_measurements(self) -> list[str]:
        """The names of the measurements that want an equilibrium reference."""
        return [m.name for m in MEASUREMENTS if m.needs_reference and m.is_asked_for(self.output)]

    def with_chemical_potential(self, mu: float, error: float) -> Self:
        """This problem with the chemical potential that was found for its doping, in eV."""
        return replace(
            self,
            initial=self.initial._replace(chemical_potential=mu),
            neutrality=self.neutrality if self.knows_neutrality else mu,
            found_mu=(mu, error),
        )

    def bounds(self, disorder: Bounds | None = None) -> Bounds:
        """Bounds of H(t) at all times, from the disorder's range or else its expected range."""
        if self.numerics.bounds_eV:
            return Bounds(*self.numerics.bounds_eV)
        driven = self.driven_reach
        static = self.sample.clean_bounds + (disorder or self.sample.disorder_extent)
        return (static + Bounds(-driven, driven)).padded()
