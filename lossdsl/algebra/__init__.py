"""The interpreter of sets, indices and formulas."""
