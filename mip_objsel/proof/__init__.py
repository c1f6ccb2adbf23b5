"""The checker. It imports no solver, and believes none."""
