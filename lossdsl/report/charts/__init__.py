"""Charts of models and results."""
