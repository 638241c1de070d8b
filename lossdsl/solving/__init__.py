"""What calls a solver more than once: starts, iterations, diagnosis and base points."""
