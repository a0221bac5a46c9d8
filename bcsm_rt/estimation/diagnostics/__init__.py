"""Is the answer sound? Checks on the residual, and the findings that follow."""
