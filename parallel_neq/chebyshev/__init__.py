"""Chebyshev coefficients, kernels and densities. Serial and pure."""
