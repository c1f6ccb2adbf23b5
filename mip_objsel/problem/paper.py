"""The paper's names for its heuristics."""

PAPER_NAMES = {
    "greedy": ("G-Solo", "G-Batch-S"),
    "greedy-roi": ("GR-Solo",),
    "anatomy": ("A-Solo",),
    "regularized": ("R-Solo", "R-Batch-W"),
}
"""For one input, and then for several where the paper names that too."""


def paper_name(method: str, inputs: int) -> str:
    """Empty for a method that is not the paper's."""
    return PAPER_NAMES.get(method, ("",))[0 if inputs == 1 else -1]
