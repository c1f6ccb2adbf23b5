"""Radiotherapy: patients, protocols and phantoms, and the problem that they make."""
