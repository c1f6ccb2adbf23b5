"""From what a solver proposes to what the checker accepts. Nothing here is trusted."""
