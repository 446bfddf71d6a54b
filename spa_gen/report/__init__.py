"""A model's report: one HTML file that needs no network and runs no script."""

from spa_gen.report.page import report_html

__all__ = ["report_html"]
