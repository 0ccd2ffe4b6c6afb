"""How a simulation is spread over MPI ranks, and how they communicate.

- The root is the first rank, number 0. It alone builds a sample and writes the result.
- A group is a set of ranks that holds the whole sample, for a share of the random vectors.
- A domain is the part of the sample that one rank of a group owns.
- A ghost is a site of another domain that a bond reaches. The halo is all ghosts of a domain.
- A collective function must be called by all ranks, in the same order.
"""
