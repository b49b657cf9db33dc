"""File formats. Each yields sheets: named columns, not yet interpreted."""
