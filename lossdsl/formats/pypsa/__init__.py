"""A PyPSA network as tables: one snapshot, or several as periods."""
