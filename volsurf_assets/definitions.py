"""The Dagster entry point, for the home at $VOLSURF_HOME, else ./volsurf_home."""

import dagster as dg

from volsurf_assets.defs.build import build_definitions


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions()
