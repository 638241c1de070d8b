"""Scenarios and periods from CSV files and MATPOWER change tables."""
