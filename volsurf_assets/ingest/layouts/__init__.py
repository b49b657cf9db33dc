"""Which column is which field, and the vendors' layouts."""
