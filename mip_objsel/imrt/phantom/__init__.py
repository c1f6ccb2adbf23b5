"""Seeded prostate phantoms, with the paper's seven structures and its 32 objectives."""

from mip_objsel.imrt.phantom.generator import Phantom, generate

__all__ = ["Phantom", "generate"]
