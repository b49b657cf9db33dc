"""The table catalogue, storage and publishing."""
