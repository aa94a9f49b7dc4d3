"""The quality report: one offline page."""
