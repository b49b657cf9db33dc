"""`python -m volsurf_assets` is the `volsurf` command."""

from volsurf_assets.cli import main

if __name__ == "__main__":
    main()
