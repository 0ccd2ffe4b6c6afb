"""The time of each frame of a trajectory, from the file's timestamps and the input's interval."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...model.atoms import Timestamp
from ...notes import SECOND_RELEASE, note

_SAME = 0.02  # relative difference of two intervals, which covers times of few digits
_USUAL_UNITS = (1.0, 1e3)  # fs and ps, in fs


def frame_times(stamps: Sequence[Timestamp], interval: float, name: str) -> np.ndarray:
    """The time of each frame in fs, from 0. `interval` is motion.frame_interval_fs.

    Evenly spaced frames are `interval` apart. Uneven ones need the times that the file states,
    since steps alone do not tell which of their spacings `interval` means.
    """
    times = np.array([stamp.time for stamp in stamps], float)  # None becomes NaN
    is_timed = bool(np.diff(times).any() and np.isfinite(times).all())
    clock = times if is_timed else np.array([stamp.step for stamp in stamps], float)
    gaps, word = np.diff(clock), "TIME" if is_timed else "TIMESTEP"
    even, unit = interval * np.arange(len(stamps)), stamps[0].time_unit_fs if is_timed else None
    if not (gaps > 0).any() or not np.isfinite(gaps).all():
        return even

    if _are_alike(forward := gaps[gaps > 0], forward[0]).all():
        if len(forward) < len(gaps):
            note(
                f"{name}: {word} does not advance into frame {np.argmax(gaps <= 0) + 1}, as "
                "happens where two runs were joined. All frames are taken as evenly spaced. "
                "Check that none is missing or repeated there."
            )
        if unit and not _are_alike(unit * forward[0], interval):
            note(
                f"{name} has a frame every {unit * forward[0]:.4g} fs by its {word}, but "
                f"motion.frame_interval_fs = {interval:g} is used. Correct that if it is wrong."
            )
        return even

    if is_timed and not unit:
        fitting = [size for size in _USUAL_UNITS if _are_alike(size * gaps, interval).any()]
        unit = fitting[0] if len(fitting) == 1 else None
    if not unit or len(forward) < len(gaps):
        at = np.argmax(~_are_alike(gaps, gaps[0]))
        raise InputError(
            f"{name}: its frames are uneven: {word} advances by {gaps[0]:g} into frame 1, and by "
            f"{gaps[at]:g} into frame {at + 1}. Keep evenly spaced frames, or write their times "
            "with them, as LAMMPS does with `dump_modify ID time yes units yes`."
        )
    note(
        f"{name} has uneven frames, {unit * gaps.min():.4g} to {unit * gaps.max():.4g} fs apart. "
        f"Its {word} is used in place of motion.frame_interval_fs.",
        corrects=SECOND_RELEASE,
    )
    return unit * (times - times[0])


def _are_alike(intervals: np.ndarray | float, other: float) -> np.ndarray:
    return np.isclose(intervals, other, rtol=_SAME, atol=0)
