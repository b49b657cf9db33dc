"""The Dagster entry point, for the home at $VOLSURF_HOME, else ./volsurf_home."""

from volsurf_assets.defs.build import build_definitions
from volsurf_assets.home import Home
from volsurf_assets.settings import load_settings

_home = Home.open(create=True)
defs = build_definitions(_home, load_settings(_home))
