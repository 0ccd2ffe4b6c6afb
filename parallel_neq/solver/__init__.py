"""The physics: propagation, relaxation and observables. No MPI calls and no files."""
