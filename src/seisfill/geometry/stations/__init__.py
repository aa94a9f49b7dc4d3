"""Sources and receivers as they were laid out: their lines, planned places and live spreads."""
