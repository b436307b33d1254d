"""HTML reports with plots."""

from supervisor.reports.report import Report, prepare_folder

__all__ = ["Report", "prepare_folder"]
