"""Numerics from the tolerance; cost, memory and layout. Nothing here starts MPI."""
