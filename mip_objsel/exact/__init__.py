"""The methods whose proof is a pool of plans, and the check of that proof."""
