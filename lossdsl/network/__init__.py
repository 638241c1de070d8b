"""A network: its tables, their checks, the grid that is in service, and the power flow."""
