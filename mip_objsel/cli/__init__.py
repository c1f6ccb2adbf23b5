"""The command line: arguments in, rendering out, and no mathematics."""

from mip_objsel.cli.app import main

__all__ = ["main"]
