telemetry:
  enabled: false

# One run already uses every core, and holds the home's write lock.
concurrency:
  runs:
    max_concurrent_runs: 1

# The prompt to join Dagster's community would cover the first page.
nux:
  enabled: false
