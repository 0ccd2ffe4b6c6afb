"""From input to result: the run loop, sweeps, planning and the Python API."""
