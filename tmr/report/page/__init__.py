"""The report: one self-contained HTML page for a whole study."""

from tmr.report.page.render import render_page

__all__ = ["render_page"]
