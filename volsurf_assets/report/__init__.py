"""The HTML report, and its figures for notebooks."""

from volsurf_assets.report.writing import write_report

__all__ = ["write_report"]
