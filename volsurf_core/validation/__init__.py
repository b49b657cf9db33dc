"""Cross-validation and the other measures of accuracy."""
