"""Convex solves. Each returns a bracket that our own code computed, whichever back end ran."""
