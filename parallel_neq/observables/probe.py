"""What a probe pulse absorbs, and how the other pulses change that.

Works that are subtracted share their vectors, steps and relaxation times. The mean over the
probe's two signs removes what is linear in its field: most of the noise, and the coherent beat.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..model.light import Light
from ..results.quantity import Findings, Quantity
from .base import Lab, Measurement, Moment, Progress, Stage, Task, Tasks
from .estimates import estimated
from .evolution import Evolution
from .fork import Fork
from .light_work import LightWork


@dataclass(eq=False)
class Probe(Measurement):
    main: Evolution  # under the pump and the probe
    pump: Light
    probe: Light
    fork: Fork | None
    of_light: LightWork | None = None  # in the main one, where atoms move

    def __post_init__(self) -> None:
        system, pump, probe, dark = self.main.system, self.pump, self.probe, Light([])
        lights = {"opposite": pump + -probe}
        if pump.beams or system.is_driven:
            lights["unprobed"] = pump
        if pump.beams:
            lights |= {"alone": probe, "alone, opposite": -probe}
            lights |= {"alone, unprobed": dark} if system.is_driven else {}
        self._branches = {name: self._branch(name, light) for name, light in lights.items()}
        self._of_light = {
            name: LightWork(branch, self.of_light.controlled)
            for name, branch in self._branches.items()
            if self.of_light
        }

    def _branch(self, name: str, light: Light) -> Evolution:
        main = self.main
        # With no pump the electrons wait in their thermal state, and need no beginning either.
        forked = self.fork and (main.system.stays_thermal or not name.startswith("alone"))
        return replace(
            main,
            stage=Stage(f"probe {name}"),
            system=main.system.under(light.lasting(main.system.light.duration)),
            detailed=bool(self.of_light),
            after=self.fork.step if self.fork and forked else None,
        )

    def helpers(self) -> list[Measurement]:
        """The evolutions that it needs beside the main one, and what watches them."""
        return [*self._branches.values(), *self._of_light.values()]

    def tasks(self) -> Tasks:
        numerics, initial = self.main.numerics, self.main.system.initial
        for name, branch in self._branches.items():
            if branch.after is not None:
                alone = name.startswith("alone")
                products = 2 + alone * numerics.expansion_for(initial.thermal_energy).terms
                action = partial(self._begin, branch, alone)
                yield Task(branch.stage, "BEGIN", Moment.PREPARE, [branch.after], products, action)

    def _begin(self, branch: Evolution, alone: bool, lab: Lab, step: int) -> None:
        assert self.fork
        self.fork.restore(lab)
        thermal, initial = self.main.record["thermal"], branch.system.initial
        if alone:
            lab.electrons(branch.system).settle(initial, lab.numerics, branch.timeline.times[step])
            thermal = np.array([initial.thermal_energy, initial.chemical_potential])
        branch.take_over(lab, thermal)

    def findings(self, progress: Progress) -> Findings:
        if not progress.finished:
            return {}
        system, work = self.main.system, self.main.record["work"]
        if self.fork:
            work = work - self.fork.record[f"{self.main.name}/work"]
        works = {name: branch.record["work"] for name, branch in self._branches.items()}
        if self.of_light:
            after = self.fork.step if self.fork else -1
            work = self.of_light.each(after=after)[:, -1]
            works = {name: part.each(after=after)[:, -1] for name, part in self._of_light.items()}
        pumped = alone = (work + works["opposite"]) / 2 - works.get("unprobed", 0)
        if self.pump.beams:
            alone = (works["alone"] + works["alone, opposite"]) / 2
            alone = alone - works.get("alone, unprobed", 0)
        incident = system.area * self.probe.lasting(system.light.duration).fluence
        found = {"probe_incident_energy_eV": Quantity(incident, "eV")}
        for name, each in ("probe_absorption", pumped), ("probe_absorption_change", pumped - alone):
            share = Quantity(system.spin * each / incident, "1")
            found |= estimated(system.trace, name, f"{name}_error", share)
        return found
