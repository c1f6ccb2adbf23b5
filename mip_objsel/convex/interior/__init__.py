"""The tuned path: a primal-dual interior-point method for tall matrices, on BLAS."""

from mip_objsel.convex.interior.method import proposals, suits, supports

__all__ = ["proposals", "suits", "supports"]
