"""delta-report: draws a Delta cache as one self-contained HTML page."""
