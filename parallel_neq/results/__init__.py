"""What a run finds, in memory: data sets, points and sweeps."""
