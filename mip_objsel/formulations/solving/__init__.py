"""Solving a formulation: solvers, starts, rounds of relaxations, and rechecks."""
