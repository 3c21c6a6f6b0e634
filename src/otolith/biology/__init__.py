"""Population formulas, each written once. All take NumPy arrays, and CasADi symbols unless they say not."""
