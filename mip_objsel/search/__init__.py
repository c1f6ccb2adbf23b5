"""Runs that collect plans, and the exact methods whose proof is those plans."""
