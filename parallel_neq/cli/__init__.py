"""Commands, progress, plots and SLURM."""
