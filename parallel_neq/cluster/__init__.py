"""Chains of SLURM jobs: what to request, the script, its links, and their status."""
