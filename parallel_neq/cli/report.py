"""Results and plans in words, for a person at a terminal."""

from typing import Any

from tqdm import tqdm

from ..storage.result import Point, Result
from .tables import summary


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _absorption(numbers: dict[str, Any]) -> str:
    value, error = numbers["absorption"], numbers["absorption_error"]
    if value is None:
        return ""
    return f"{100 * value:.5g}" + (f" +- {100 * error:.2g}" if error else "") + " %"


def _status(point: Point) -> str:
    if point.status == "finished":
        return "finished"
    return f"stopped at {100 * point['progress']:.0f} %" if "progress" in point else "not started"


def _facts(point: Point) -> dict[str, str]:
    numbers = point.summary

    def shown(key: str, layout: str) -> str:
        return "" if numbers[key] is None else layout.format(numbers[key])

    return {
        "status": _status(point),
        "sites": shown("sites", "{:,}"),
        "absorption": _absorption(numbers),
        "energy gain": shown("energy_gain_eV", "{:.6g} eV"),
        "temperature": shown("temperature_K", "{:.1f} K"),
        "chemical potential": shown("chemical_potential_eV", "{:.4f} eV"),
    }


def _table(rows: list[dict[str, Any]]) -> str:
    names = [name for name in rows[0] if any(row[name] != "" for row in rows)]
    return _aligned([names, *([str(row[name]) for name in names] for row in rows)])


def describe(result: Result) -> str:
    if not result.swept:
        point = result.points[0]
        facts = _facts(point)
        if point.status != "finished" and "series/time_fs" in point:
            work, time = point["series/work_eV"][-1], point["series/time_fs"][-1]
            facts["work so far"] = f"{work:.6g} eV at {time:.4g} fs"
        return _aligned([[name, text] for name, text in facts.items() if text])
    text = _table([point.parameters | _facts(point) for point in result.points])
    if means := summary(result).get("means"):
        rows = [
            m["parameters"] | {"seeds": m["seeds"], "absorption": _absorption(m)} for m in means
        ]
        text += f"\n\nMeans over seeds, with their standard errors:\n{_table(rows)}"
    return text


def describe_plan(plan: dict[str, Any]) -> str:
    def size(key: str) -> str:
        return tqdm.format_sizeof(plan[key], "B")

    layout = "ranks {ranks}, groups {groups}, domains {domains}, engine {engine}".format(**plan)
    rows = [[key, f"{plan[key]:,}"] for key in ("points", "sites", "bonds", "vectors", "steps")]
    rows += [
        ["layout", layout],
        ["memory per rank", size("memory_per_rank_bytes")],
        ["checkpoint", f"{size('checkpoint_bytes')}; the disk must hold three"],
        ["time", f"about {tqdm.format_interval(plan['time_estimate_s'])}"],
        ["core-hours", f"{plan['core_hours']:.3g}"],
    ]
    return _aligned(rows) + (f"\n\nIt does not fit: {plan['warning']}" if plan["warning"] else "")
