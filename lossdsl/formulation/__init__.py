"""A specification and a grid to a Program."""
