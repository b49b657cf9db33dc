"""The ways to fit a surface, one to a module, and their registry."""
