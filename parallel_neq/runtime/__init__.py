"""Carry a study to its end: its points, their cost and layout, checkpoints and results.

A study is an input with all the points of its sweep. An input without a sweep has one point.
Costs are counted in products: multiplications of each trace vector by H.
"""
