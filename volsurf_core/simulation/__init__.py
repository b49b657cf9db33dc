"""A market whose true surfaces and moments are known."""
