"""What a run finds, in memory: data sets, points and sweeps."""

from .means import is_seed, seed_means
from .quantity import DIRECTIONS, Findings, Quantity, axis
from .result import Point, StudyResult, has_driven_conductivity
