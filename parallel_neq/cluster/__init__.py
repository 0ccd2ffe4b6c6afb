"""Chains of SLURM jobs, which carry a run beyond the time limit of one job.

Each job of a chain is called a link. It continues from the last link's checkpoint, and queues the
next link. In a job array, each task has a chain of its own over its share of a sweep's points.
"""
