"""The pipeline as Dagster sees it: assets, partitions, resources, jobs and sensors."""
