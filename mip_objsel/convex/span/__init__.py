"""Pushes among the combinations of a hundred or so vectors, at a small part of a solve's cost."""

from mip_objsel.convex.span.basis import Span, span_of
from mip_objsel.convex.span.functions import Functions
from mip_objsel.convex.span.push import push

__all__ = ["Functions", "Span", "push", "span_of"]
