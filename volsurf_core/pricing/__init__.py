"""Option prices and their inversion."""
