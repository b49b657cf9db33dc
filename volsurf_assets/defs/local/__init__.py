"""Dagster on this machine: the instance inside a home, and the servers of `volsurf ui`."""
