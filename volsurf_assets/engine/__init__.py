"""The machinery that all datasets share: what is stale, where it runs, and how it is stored.

Nothing here imports Dagster, so workers and quick commands do not pay for it.
"""
