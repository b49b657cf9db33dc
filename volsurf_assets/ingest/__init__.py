"""Vendor layouts and file reading."""
