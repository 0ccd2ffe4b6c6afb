"""The cores and memory that a job can have on the nodes of a SLURM partition."""

import re
from contextlib import suppress
from typing import NamedTuple

from ..host.slurm import NoAnswerError, ask

Description = dict[str, str]  # the fields that scontrol prints for a node


class NodeResources(NamedTuple):
    """The cores and the memory of one node, less what is reserved for the system."""

    cores: int
    memory: int | None  # bytes; None where SLURM does not count it


def smallest_node(partition: str | None, clusters: str | None = None) -> NodeResources | None:
    """The partition's node with the fewest cores; among several, the one with most memory.

    None as a partition means the default one. None is returned if SLURM does not answer.
    """
    names = clusters.split(",") if clusters else [None]  # scontrol takes one at a time
    nodes = [node for cluster in names for node in _nodes(partition, cluster)]
    return min(nodes, key=lambda node: (node.cores, -(node.memory or 0)), default=None)


def _nodes(partition: str | None, cluster: str | None) -> list[NodeResources]:
    """The partition's nodes. sinfo counts what is reserved too; scontrol says how much that is."""
    kinds = _kinds(partition, cluster)
    descriptions = _descriptions(cluster) if kinds else []
    nodes = []
    for name, cores, mebibytes in kinds:
        alike = [node for node in descriptions if _is_of_kind(node, name, cores, mebibytes)]
        for node in alike or [{}]:
            memory = 2**20 * (mebibytes - _count(node, "MemSpecLimit"))
            usable = cores - _reserved_cores(node, cores)
            if usable > 0 and memory > 0:
                nodes.append(NodeResources(usable, memory if mebibytes > 1 else None))
    return nodes


def _kinds(partition: str | None, cluster: str | None) -> set[tuple[str, int, int]]:
    """The partition, cores and mebibytes of each kind of node."""
    options = ["--noheader", "--exact", *([f"--partition={partition}"] if partition else [])]
    try:
        answer = ask("sinfo", *options, "--format=%P %X %Y %m", cluster=cluster)
    except NoAnswerError:
        return set()
    rows = re.findall(r"^ *(\S+) +(\d+) +(\d+) +(\d+) *$", answer, re.M)
    return {
        (name.removesuffix("*"), int(sockets) * int(cores), int(mebibytes))
        for name, sockets, cores, mebibytes in rows
        if partition or name.endswith("*")  # a star marks the default partition
    }


def _descriptions(cluster: str | None) -> list[Description]:
    """The fields of every node of the cluster. Empty if scontrol does not answer."""
    with suppress(NoAnswerError):
        answer = ask("scontrol", "--all", "--oneliner", "show", "node", cluster=cluster)
        records = re.split(r"^NodeName=", answer, flags=re.M)[1:]
        # A field's first value counts, since free text such as Reason= comes last.
        return [dict(reversed(re.findall(r"\s(\w+)=(\S*)", record))) for record in records]
    return []


def _count(node: Description, field: str) -> int:
    """A numeric field of a node, or 0 if it has none."""
    return int(node[field]) if node.get(field, "").isdecimal() else 0


def _is_of_kind(node: Description, partition: str, cores: int, mebibytes: int) -> bool:
    return (
        partition in node.get("Partitions", "").split(",")
        and _count(node, "Sockets") * _count(node, "CoresPerSocket") == cores
        and _count(node, "RealMemory") == mebibytes
    )


def _reserved_cores(node: Description, cores: int) -> int:
    """The number of a node's cores that are kept for the system."""
    # CPUSpecList numbers the CPUs core by core, and a core with a listed CPU is reserved whole.
    cpus_a_core = _count(node, "CPUTot") // max(cores, 1) or 1
    listed = {
        cpu // cpus_a_core
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", node.get("CPUSpecList", ""))
        for cpu in range(int(first), int(last or first) + 1)
    }
    return _count(node, "CoreSpecCount") or len(listed)
