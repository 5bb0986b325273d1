"""Safe output to files and terminals, and optional imports."""
