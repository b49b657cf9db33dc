"""Text as numbers, dates and contracts."""
