"""Functions of H as Chebyshev series, and densities from moments. Nothing here uses MPI."""
