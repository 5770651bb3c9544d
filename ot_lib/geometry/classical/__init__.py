"""Real tensors, and lists of their cells, with the positive orthant as the cone."""
