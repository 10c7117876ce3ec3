"""From labels and rules to the arrays that kernels read."""
