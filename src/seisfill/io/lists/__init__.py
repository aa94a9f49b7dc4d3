"""Text files that list positions: CSV tables and SPS."""
