"""The Surface that every method returns, and what follows from any surface."""
