"""Figlewski's spline, and its extreme-value tails."""
