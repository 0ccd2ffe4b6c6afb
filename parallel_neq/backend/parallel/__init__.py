"""Communicators, domains, ghost exchange, reductions and failing together."""
