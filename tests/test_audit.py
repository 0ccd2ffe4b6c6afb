"""A quick slice of `make audit`: cases whose independent solution takes seconds."""

import pytest

from .audit.checks import check
from .support import slow


@slow
@pytest.mark.parametrize(
    "seed", [1, 4, 10, 19, 21, 25, 40, 45, 83, 100, 3098, 3194, 4263, 5246, 2, 12, 22, 112, 496]
)
def test_a_random_case_matches_the_independent_solver(seed):
    verdict = check(seed)
    assert verdict.is_close, str(verdict)
