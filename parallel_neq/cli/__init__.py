"""Commands, progress and SLURM."""
