"""The DC current under continuous light."""

import numpy as np
from scipy import interpolate

from ..results import Findings, Quantity
from ..solver import Progress
from .current import Current
from .error_bars import mean_and_error, with_error
from .measurement import Measurement

DATA_SETS = {
    "photocurrent_A_per_m": (
        "Under continuous light, the mean of the sheet current over the last whole periods: those "
        "in the second half of the time after the ramp, and at least one."
    ),
}


class Photocurrent(Measurement):
    """The mean of j(t) over the last whole periods of continuous light, in A / m."""

    name, command = "photocurrent", "run"
    is_always_taken = repeats_with_cell = True

    def findings(self, progress: Progress) -> Findings:
        if not (progress.finished and self.setup.steady_light):
            return {}
        (since, period), times = self.setup.steady_light, self.setup.evolution.grid.times
        if (periods := (times[-1] - since) / period + 1e-9) < 1 or len(times) < 6:
            return {}
        length, current = max(periods // 2, 1) * period, self.setup.find(Current)
        spline = interpolate.make_interp_spline(times, current.readings.each().swapaxes(0, 1), k=5)
        each = current.with_z(current.density(spline.integrate(times[-1] - length, times[-1])))
        mean, error = mean_and_error(self.system.trace, each / length)
        if not self.setup.evolution.readings.keeps_each:  # in a run that an earlier release began
            error = np.full_like(error, np.nan)
        values = Quantity(mean, "A/m", ("direction",))
        return with_error("photocurrent_A_per_m", values, "photocurrent_error_A_per_m", error)
