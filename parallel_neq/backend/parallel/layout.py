"""How ranks and vectors are shared out among groups."""

from dataclasses import dataclass
from math import isqrt

MOST_LANES = 8  # the most vectors that are stored and multiplied together, as one block


def share(count: int, parts: int, part: int) -> range:
    """The range of items that `part` gets, if `count` are shared near-equally among `parts`."""
    return range(-(-count * part // parts), -(-count * (part + 1) // parts))


def divisors(count: int) -> list[int]:
    """All divisors of `count`, in ascending order."""
    small = [n for n in range(1, isqrt(count) + 1) if count % n == 0]
    return sorted({*small, *(count // n for n in small)})


def block_widths(vectors: int, lanes: int) -> list[int]:
    """The number of vectors in each block: full blocks of `lanes`, then smaller powers of two."""
    full, rest = divmod(vectors, lanes)
    return [lanes] * full + [width for width in (4, 2, 1) if rest & width]


@dataclass(frozen=True)
class Layout:
    """The division of ranks into groups.

    Each group holds the whole sample, one domain to a rank, and a share of the vectors.
    """

    ranks: int
    groups: int
    lanes: int = MOST_LANES  # vectors in a full block

    def group_of(self, rank: int) -> int:
        return rank * self.groups // self.ranks

    def ranks_of(self, group: int) -> range:
        return share(self.ranks, self.groups, group)

    @property
    def domains(self) -> int:
        """The number of domains in the smallest group."""
        return self.ranks // self.groups
