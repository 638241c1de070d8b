"""Files and other tools, to and from a Network."""
