"""Models from other modelling tools."""
