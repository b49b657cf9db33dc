"""Values as rows of quotes, trades and reference data, and the checks of those rows."""
