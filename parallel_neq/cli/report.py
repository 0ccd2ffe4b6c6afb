"""The text that `run`, `show` and `plan` print: results and plans, for a person at a terminal."""

from datetime import timedelta
from typing import Any

from tqdm import tqdm

from ..results import Point, StudyResult, has_driven_conductivity
from ..units import CONDUCTANCE_QUANTUM, UNIVERSAL_CONDUCTANCE
from .columns import aligned
from .tables import summary


def _with_error(value: float | None, error: float | None, spec: str, units: str) -> str:
    """The text "value +- error units", with the value in the format `spec`. Empty for None."""
    if value is None:
        return ""
    digits = ".0f" if error and error >= 10 else ".2g"
    return f"{value:{spec}}" + (f" +- {error:{digits}}" if error else "") + f" {units}"


def _absorptions(numbers: dict[str, Any]) -> dict[str, str]:
    """The absorptions among a summary's numbers, in percent, by their printed names."""
    facts = {}
    for name in "absorption", "probe_absorption", "probe_absorption_change":
        value, error = (numbers.get(key) and 100 * numbers[key] for key in (name, f"{name}_error"))
        facts[name.replace("_", " ")] = _with_error(value, error, ".5g", "%")
    return facts


def _conductivity(point: Point) -> dict[str, str]:
    """Re sigma_xx at two photon energies and the Hall part at zero, at the last probe time."""
    if "conductivity" not in point:
        return {}
    energies, time = point["conductivity/photon_energy_eV"], point["conductivity/time_fs"][-1]
    when = f" and {time:g} fs" if has_driven_conductivity(point) else ""

    facts = {
        f"sigma_xx at {energies[n]:g} eV{when}": _entry(
            point, "conductivity/sigma_S", (-1, n, 0, 0), "e^2/4hbar"
        )
        for n in (0, len(energies) // 4)
    }
    hall = _entry(point, "conductivity/hall_S", (-1, 0), "e^2/h")
    return facts | {f"Hall part at 0 eV{when}": hall}


def _transport(point: Point) -> dict[str, str]:
    """The conductivity at the first temperature, at the ends and the middle of the range."""
    if "transport" not in point:
        return {}
    energies = point["transport/chemical_potential_eV"]
    return {
        f"sigma_x{'xy'[b]} at {round(energies[n], 6) + 0:g} eV": _entry(
            point, "transport/sigma_S", (0, n, 0, b), "e^2/h"
        )
        for b in (0, 1)
        for n in (0, len(energies) // 2, -1)
    }


def _entry(point: Point, name: str, index: tuple[int, ...], units: str) -> str:
    """The real part of one entry of a conductivity with its error, in "e^2/h" or "e^2/4hbar"."""
    unit = {"e^2/h": CONDUCTANCE_QUANTUM, "e^2/4hbar": UNIVERSAL_CONDUCTANCE}[units]
    error_name = f"{name.removesuffix('_S')}_error_S".replace("sigma_", "")
    value, error = (
        point[key][index].real / unit if key in point else None for key in (name, error_name)
    )
    return _with_error(value, error, ".4g", units)


def _status(point: Point) -> str:
    if point.status == "finished":
        return "finished"
    return f"stopped at {100 * point['progress']:.0f} %" if "progress" in point else "not started"


def _facts(point: Point) -> dict[str, str]:
    """A point's main numbers as text, by their printed names. Those that it lacks are empty."""
    numbers = point.summary

    def measured(name: str, units: str, spec: str) -> str:
        value, error = numbers.get(f"{name}_{units}"), numbers.get(f"{name}_error_{units}")
        return _with_error(value, error, spec, units)

    return {
        "status": _status(point),
        "sites": "" if numbers["sites"] is None else f"{numbers['sites']:,}",
        **_absorptions(numbers),
        **_conductivity(point),
        **_transport(point),
        "work of the atoms": measured("motion_work", "eV", ".6g"),
        "energy gain": _with_error(numbers["energy_gain_eV"], None, ".6g", "eV"),
        "temperature": measured("temperature", "K", ".1f"),
        "chemical potential": measured("chemical_potential", "eV", ".4f"),
        "initial chemical potential": measured("initial_chemical_potential", "eV", ".4f"),
    }


def _table(rows: list[dict[str, Any]]) -> str:
    """Rows as an aligned table with a header. Columns that are empty in every row are left out."""
    names = dict.fromkeys(name for row in rows for name in row)
    used = [name for name in names if any(row.get(name, "") != "" for row in rows)]
    return aligned([used, *([str(row.get(name, "")) for name in used] for row in rows)])


def describe(result: StudyResult) -> str:
    """The main numbers of a result, and then its notes."""
    return "\n\n".join(filter(None, [describe_numbers(result), _notes(result)]))


def _notes(result: StudyResult) -> str:
    """Each note of a result once, with the points that it is about unless it is about all."""
    begun = [point for point in result.points if point.quantities]
    about: dict[str, list[Point]] = {}
    for point in begun:
        for text in point.notes or []:
            about.setdefault(text, []).append(point)
    lines = []
    for text, points in about.items():
        settings = (", ".join(f"{k} = {v}" for k, v in p.parameters.items()) for p in points)
        where = f" ({'; '.join(settings)})" if len(points) < len(begun) else ""
        lines.append(f"note{where}: {text}")
    return "\n".join(lines)


def describe_numbers(result: StudyResult) -> str:
    """The main numbers: a list for a single run, and a table with a row a point for a sweep."""
    if not result.swept:
        point = result.points[0]
        facts = _facts(point)
        if point.status != "finished" and "series/time_fs" in point:
            work, time = point["series/work_eV"][-1], point["series/time_fs"][-1]
            facts["work so far"] = f"{work:.6g} eV at {time:.4g} fs"
        return aligned([[name, text] for name, text in facts.items() if text])
    text = _table([point.parameters | _facts(point) for point in result.points])
    if means := summary(result).get("means"):
        rows = [m["parameters"] | {"seeds": m["seeds"]} | _absorptions(m) for m in means]
        text += f"\n\nMeans over seeds, with their standard errors:\n{_table(rows)}"
    return text


def _sample_facts(plan: dict[str, Any]) -> dict[str, str]:
    """How the input's sample was understood, so that the user can check it."""
    area, fermi_energy = plan["area_angstrom2"], plan["fermi_energy_of_file_eV"]
    return {
        "bonds a site": f"{plan['bonds_per_site']:.3g}",
        "elements in a cell": ", ".join(
            f"{n:,} {name}" for name, n in plan["elements_in_cell"].items()
        ),
        "periodic axes": ", ".join(map(str, plan["periodic_axes"])) or "none",
        "area": f"{area:,.1f} square angstrom" if area else "none",
        "filling": f"{plan['filling']:.3f} of the states without disorder",
        "spin degeneracy": str(plan["spin_degeneracy"]),
        "the file's fermi_energy": _with_error(fermi_energy, None, "g", "eV"),
    }


def describe_plan(plan: dict[str, Any]) -> str:
    """The text for the dictionary that `forecast` returns."""

    def size(key: str) -> str:
        return tqdm.format_sizeof(plan[key], "B")

    layout = "ranks {ranks}, groups {groups}, domains {domains}, engine {engine}".format(**plan)
    rows = [["command", plan["command"]]]
    rows += [[key, f"{plan[key]:,}"] for key in ("points", "sites", "bonds")]
    rows += [[name, text] for name, text in _sample_facts(plan).items() if text]
    rows += [[key, f"{plan[key]:,}"] for key in ("vectors", "steps")]
    rows += [
        ["layout", layout],
        ["memory per rank", size("memory_per_rank_bytes")],
        ["checkpoint", f"{size('checkpoint_bytes')}; the disk must hold three of them"],
        ["time", f"about {timedelta(seconds=round(plan['time_estimate_s']))} (h:min:s)"],
        ["core-hours", f"{plan['core_hours']:.3g}"],
    ]
    return aligned(rows) + (f"\n\nIt does not fit: {plan['warning']}" if plan["warning"] else "")
