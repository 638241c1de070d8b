"""The live page of `lossdsl lab`: its controls, what it shows, and its server."""
