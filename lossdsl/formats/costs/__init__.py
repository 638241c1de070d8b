"""Generators' costs from a file of their own, put into any network."""
