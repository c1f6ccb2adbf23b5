"""Objectives, inputs and results: plain data and their evaluation, with no solver."""
