"""The HTML pages: report.html and the live console. Internal."""
