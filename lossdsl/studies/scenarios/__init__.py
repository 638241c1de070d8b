"""Scenarios, from tables and change tables to edits of a network."""
