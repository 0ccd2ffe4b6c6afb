"""Run a case, and give its largest error in units of the tolerance."""

import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import integrate

import parallel_neq as neq

from ..support import E2_OVER_HBAR, HBAR, problem_of
from ..test_photoemission import BRIEF, double_integral
from .cases import draw, vector_potential
from .length_gauge import evolve
from .materials import KINDS, draw_material
from .semiconductors import draw_semiconductor
from .shortcuts import draw_long_pulse, with_and_without_shortcuts
from .solver import FINEST_PRECISION, PRECISION, Electrons, TooStiff, function_of

TOLERANCE = 1e-3
ALLOWED = 3
FAMILIES = 5  # of so many seeds, one is a material, one an experiment, and the rest are crystals
EXPERIMENTS = "carriers", "shortcuts", "photoemission", "carriers", "transport", "shortcuts"
UNRESOLVED = "temperature that the result calls unresolved"  # counted apart
AMPERE_PER_METRE = 1e-25 / 1.602176634e-19


@dataclass
class Verdict:
    """The outcome of one seed. `errors` are in units of the tolerance, by quantity."""

    seed: int
    case: str
    errors: dict
    notes: list
    seconds: float

    @property
    def is_close(self):
        return all(error <= ALLOWED for name, error in self.errors.items() if name != UNRESOLVED)

    def __str__(self):
        errors = ", ".join(f"{name} {error:.2g}" for name, error in self.errors.items())
        return f"{self.seed}: {self.case}; {errors}; {self.seconds:.0f} s. {' '.join(self.notes)}"


def relative_error(found, exact, tolerance=TOLERANCE):
    """The largest error over the largest exact value, in units of the tolerance."""
    return float(np.abs(found - exact).max() / np.abs(exact).max() / tolerance)


def temperature_error(result, exact):
    name = UNRESOLVED if "temperature_resolution_K" in result.summary else "temperature"
    return {name: relative_error(result["temperature_K"], exact, 0.01 / ALLOWED)}


def electrons_of(case, light):
    kelvin, level, *neutrality = case.config["electrons"].values()
    return Electrons(case.blocks, light(0.0), kelvin, level, case.config["relaxation"], *neutrality)


def evolved(case, times):
    """A(t), the independent solver's electrons, and their states at `times`."""
    light, size = vector_potential(case.config["pulse"][0])
    electrons = electrons_of(case, light)
    states = electrons.evolve(light, times, size)
    # The work is what remains of a far larger energy that goes in and out, and has its error.
    exchanged = size**2 * electrons.filling.size
    if abs(electrons.work(states[-1], light(times[-1]))) * TOLERANCE < 10 * PRECISION * exchanged:
        with suppress(TooStiff):
            states = electrons.evolve(light, times, size, precision=FINEST_PRECISION)
    return light, electrons, states


def absorption(case, compute):
    result = compute(neq.run, {"output.current": case.measured == "current"})
    times = result["series/time_fs"]
    light, electrons, states = evolved(
        case, times if case.measured == "current" else times[[0, -1]]
    )
    work, end = 2 * electrons.work(states[-1], light(times[-1])), light(times[-1])
    errors = {"work": relative_error(result["work_eV"], work)}
    if any(channel["kind"] == "electron-electron" for channel in case.config["relaxation"]):
        errors |= temperature_error(result, electrons.temperature(states[-1], end))
    if case.measured == "current":
        currents = [electrons.currents(s, light(t), 3) for s, t in zip(states, times, strict=True)]
        found = result["series/current_A_per_m"] * result["area_angstrom2"] * AMPERE_PER_METRE
        errors["current"] = relative_error(found, 2 * np.array(currents))
    return result, errors


def sigma_of(result):
    """A result's photon energies, and its conductivity in e^2 / hbar times the area."""
    sigma = result["conductivity/sigma_S"][0] / E2_OVER_HBAR * result["area_angstrom2"]
    return result["conductivity/photon_energy_eV"], sigma


def at_rest(case, compute):
    """The conductivity in equilibrium, against Kubo's formula."""
    wanted = {
        "broadening_eV": 0.1 * case.config["pulse"][0]["photon_energy_eV"] + 0.03,
        "spacing_eV": 0.2,
    }
    result = compute(neq.conductivity, {"pulse": [], "conductivity": wanted})
    energies, sigma = sigma_of(result)
    rates = (1 / channel["time_fs"] for channel in case.config["relaxation"])
    width = wanted["broadening_eV"] + HBAR * sum(rates)
    exact = 2 * electrons_of(case, lambda t: np.zeros(3)).kubo(energies, width, sigma.shape[-1])
    # A sample that cannot conduct at all is held to a millionth of e^2 / hbar.
    scale = max(np.abs(exact).max(), 1e-3 * result["area_angstrom2"])
    return result, {"sigma": np.abs(sigma - exact).max() / scale / TOLERANCE}


def pumped(case, compute):
    """The conductivity during a pulse, against the response to impulses of either sign."""
    pulse, broadening, kick = case.config["pulse"][0], 0.8, 1e-4
    impulse_time = 2.3 * pulse["fwhm_fs"]
    wanted = {"broadening_eV": broadening, "spacing_eV": 0.5, "times_fs": [impulse_time]}
    result = compute(neq.conductivity, {"conductivity": wanted})
    energies, sigma = sigma_of(result)
    light, electrons, (_, state) = evolved(case, np.array([0, impulse_time]))
    delays, axes = np.linspace(0, 10 * HBAR / broadening, 801), sigma.shape[-1]

    def currents(impulse):
        states = electrons.evolve(lambda t: light(t) - impulse, impulse_time + delays, kick, state)
        pairs = zip(states, impulse_time + delays, strict=True)
        return np.array([electrons.currents(s, light(t) - impulse, axes) for s, t in pairs])

    changes = np.stack([currents(a) - currents(-a) for a in kick * np.eye(axes, 3)], 2)
    waves = np.exp(np.outer(1j * energies - broadening, delays) / HBAR)[..., None, None]
    return result, {
        "sigma": relative_error(
            sigma, HBAR / kick * integrate.simpson(waves * changes, x=delays, axis=1)
        )
    }


def probe(case, compute):
    """A probe's absorbed energy: the mean work with either sign of it, less that without it."""
    (pump,) = case.config["pulse"]
    second = pump | {"envelope": "gaussian", "delay_fs": 3 * pump["fwhm_fs"], "probe": True}
    second |= {"intensity_MW_cm2": pump["intensity_MW_cm2"] / 30, "polarization_deg": 20}
    result = compute(neq.run, {"pulse": [pump, second]})
    (first, size), (later, _) = vector_potential(pump), vector_potential(second)
    times = result["series/time_fs"][[0, -1]]

    def work(sign):
        def light(t):
            return first(t) + sign * later(t)

        electrons = electrons_of(case, light)
        return electrons.work(electrons.evolve(light, times, size)[-1], light(times[-1]))

    found = result["probe_absorption"] * result["probe_incident_energy_eV"]
    return result, {"probe": relative_error(found, work(1) + work(-1) - 2 * work(0))}


def maps(case, compute):
    """Maps of electrons and holes. Neutrality is put in the widest gap, for a sharp projector."""
    light, _ = vector_potential(pulse := case.config["pulse"][0])
    end, count = 4 * pulse["fwhm_fs"], case.config["sample"]["cells"][0]
    energies, basis = np.linalg.eigh(case.blocks.hamiltonian(light(end)))
    below = np.argmax(np.diff(energies[0]))
    neutrality = energies[0, below : below + 2].mean()
    output = {"snapshots": 2, "map_pixels": [count, 1]}
    result = compute(neq.run, {"output": output, "electrons.neutrality_eV": neutrality})
    _, electrons, (_, state) = evolved(case, np.array([0, end]))
    rho, above = (
        electrons.rho + electrons.change(state),
        function_of(basis, 1.0 * (energies > neutrality)),
    )
    under = np.eye(len(above[0])) - above
    exact = [
        np.diag(part[0]).real.reshape(count, -1).sum(axis=1)
        for part in (above @ rho @ above, under - under @ rho @ under)
    ]
    found = [result[f"maps/{name}_per_cm2"][-1, :, 0] for name in ("electrons", "holes")]
    per_pixel = result["area_angstrom2"] / count / 2e16
    # Relative to a thousandth of a carrier at least: the projector's edge has tails.
    scale = max(np.max(exact), 1e-3)
    return result, {"maps": np.abs(per_pixel * np.array(found) - exact).max() / scale / TOLERANCE}


def carriers(case, compute):
    """The work, and the electrons and holes at the end: in all, and with a weight on the sites."""

    def weight(positions):
        return np.cos(np.asarray(positions)[:, 0] / 3) ** 2

    output = {"snapshots": 2, "moments": 2048}
    result = compute(partial(neq.run, carriers_by={"own": weight}), {"output": output})
    times = result["series/time_fs"][[0, -1]]
    light, electrons, (_, state) = evolved(case, times)
    energies, basis = np.linalg.eigh(case.blocks.hamiltonian(light(times[-1])))
    rho, errors = electrons.rho + electrons.change(state), {}
    per_cm2 = 2e16 / result["area_angstrom2"]
    for name, side, filled in ("electrons", 1, rho), ("holes", -1, np.eye(len(rho[0])) - rho):
        band = function_of(basis, 1.0 * (side * (energies - electrons.neutrality) > 0))
        on_sites = per_cm2 * np.diag((band @ filled @ band)[0]).real
        weighted = on_sites @ weight(case.blocks.positions)
        found = (
            result[f"carriers/{name}_per_cm2"][-1],
            result[f"carriers/{name}_by_own_per_cm2"][-1, 0],
        )
        errors[name] = relative_error(np.array(found), [on_sites.sum(), weighted])
    work = 2 * electrons.work(state, light(times[-1]))
    return result, errors | {"work": relative_error(result["work_eV"], work)}


def photoemission(case, compute):
    """The intensity under the light or after it, against its double integral over time."""
    pulse, blocks = case.config["pulse"][0], case.blocks
    centre = 2.5 * pulse["fwhm_fs"] + pulse["after_fs"] / 3
    table = BRIEF | {"times_fs": [centre]}
    result = compute(neq.photoemission, {"photoemission": table})
    light, size = vector_potential(pulse)
    electrons = electrons_of(case, light)

    def rho_at(times):
        later, place = np.unique(np.append(0, np.maximum(times, 0)), return_inverse=True)
        states = electrons.evolve(light, later, size)[place[1:]]
        return np.array([(electrons.rho + electrons.change(state))[0] for state in states])

    rate = sum(1 / channel["time_fs"] for channel in case.config["relaxation"])
    parts = rho_at, lambda t: blocks.hamiltonian(light(t))[0], lambda _: blocks.positions, rate
    exact = np.array(double_integral({"photoemission": table}, centre, *parts))
    return result, {"intensity": relative_error(result["photoemission/intensity_per_eV"][0], exact)}


def transport(case, compute):
    """The DC conductivity at five chemical potentials, against Kubo's formula."""
    kelvin, level = case.config["electrons"].values()
    broadening = 0.1 * case.config["pulse"][0]["photon_energy_eV"] + 0.03
    table = {"energy_range_eV": [level - 1, level + 1], "spacing_eV": 0.5}
    table |= {"broadening_eV": broadening}
    result = compute(neq.transport, {"pulse": [], "transport": table})
    area = compute(lambda config, model, **_: problem_of(config, model).area, {})
    sigma = result["transport/sigma_S"][0] / E2_OVER_HBAR * area
    width = broadening + HBAR * sum(1 / channel["time_fs"] for channel in case.config["relaxation"])
    exact = [
        2 * Electrons(case.blocks, np.zeros(3), kelvin, mu, []).kubo([0], width, sigma.shape[-1])[0]
        for mu in result["transport/chemical_potential_eV"]
    ]
    scale = max(np.abs(exact).max(), 1e-3 * area)  # as for `at_rest`
    return result, {"sigma": np.abs(sigma - exact).max() / scale / TOLERANCE}


CHECKS = {"absorption": absorption, "current": absorption, "at rest": at_rest}
CHECKS |= {"pumped": pumped, "probe": probe, "maps": maps}
CHECKS |= {"carriers": carriers, "photoemission": photoemission, "transport": transport}


def check_material(seed, folder):
    kind = KINDS[seed // FAMILIES % len(KINDS)]
    material, light, state = draw_material(np.random.default_rng(seed), folder, kind)
    result = neq.run(material.config, **material.arguments)
    relaxation = material.config["relaxation"]
    exact, _ = evolve(
        material.reference, light, result["series/time_fs"][[0, -1]], *state, relaxation
    )
    names = [name for name in ("work_eV", "motion_work_eV") if name in result.summary]
    errors = {name.removesuffix("_eV"): relative_error(result[name], exact[name]) for name in names}
    return f"{kind.__name__}, {state[0]:.0f} K, {len(relaxation)} channels", result, errors


def check_shortcuts(seed):
    name, model, config = draw_long_pulse(np.random.default_rng(seed))
    result, finer = with_and_without_shortcuts(model, config)
    errors = {"work": relative_error(result["work_eV"], finer["work_eV"])}
    if config["relaxation"]:
        errors |= temperature_error(result, finer["temperature_K"])
    chosen = result.points[0].details["numerics"]
    taken = ", ".join(
        f"{key} {chosen[key]:.2g}" for key in ("kick_stride", "lengthening", "fit_stride")
    )
    return f"shortcuts, {name}, {taken}", result, errors


def check_experiment(seed, folder):
    """Semiconductors, photoemission, transport and the shortcuts, in turn."""
    measured = EXPERIMENTS[seed // FAMILIES % len(EXPERIMENTS)]
    if measured == "shortcuts":
        return check_shortcuts(seed)
    if measured == "transport":
        return check_case(replace(draw(seed), measured=measured), folder)
    return check_case(draw_semiconductor(seed, measured), folder)


def check_crystal(seed, folder):
    return check_case(draw(seed), folder)


def check_case(case, folder):
    if case.measured in ("at rest", "transport"):
        for channel in case.config["relaxation"][-1:]:
            if "temperature_K" in channel:
                case.config["electrons"]["temperature_K"] = channel["temperature_K"]
    if case.disorder is not None:
        np.savetxt(path := Path(folder, "onsite.txt"), case.disorder, header="energy (eV)")
        case.config["disorder"] = [{"kind": "file", "path": path}]

    def compute(function, settings):
        return function(
            case.config, settings=settings, model=neq.Model.from_hoppings(*case.crystal)
        )

    return f"{case.measured}, {case.name}", *CHECKS[case.measured](case, compute)


def check(seed):
    """The verdict on one seed, or None if the independent solver cannot do its case."""
    start = time.perf_counter()
    check_seed = {2: check_experiment, 4: check_material}.get(seed % FAMILIES, check_crystal)
    try:
        with tempfile.TemporaryDirectory() as folder:
            name, result, errors = check_seed(seed, folder)
    except TooStiff:
        return None
    except Exception as error:  # a miss with no note
        return Verdict(seed, repr(error), {"crash": np.inf}, [], 0.0)
    name += f", refined {result.points[0].details['numerics']['refinements']} times"
    return Verdict(seed, name, errors, result.summary["notes"], time.perf_counter() - start)
