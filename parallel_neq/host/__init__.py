"""What the program runs on: the disk, the node and SLURM. Nothing here starts MPI."""
