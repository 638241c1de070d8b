"""PSS/E files: a network from RAW, and costs from ROP."""
