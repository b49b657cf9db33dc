"""Implied-volatility surfaces as pure compute: arrays and DataFrames in and out."""
