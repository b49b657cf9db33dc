"""The callbacks through which a run reports its work."""


class Progress:
    """Progress callbacks; the base class does nothing. `name` is a dataset's, or source_files."""

    def expect(self, name: str, total: int) -> None:
        """About `total` results will be computed later in the run."""

    def start(self, name: str, total: int) -> None:
        """Exactly `total` results are about to be computed. It may be none."""

    def advance(self, name: str = "source_files") -> None:
        """Count one finished result."""
