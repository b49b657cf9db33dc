"""OptionMetrics' kernel smoother, and the tables that make it fast."""
