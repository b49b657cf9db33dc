"""Running the jobs in this process, on the Dagster instance inside a home."""
