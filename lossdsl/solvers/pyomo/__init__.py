"""Pyomo in both directions."""
