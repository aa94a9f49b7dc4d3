"""The study's figures. Each function returns a figure and the table of what it plots."""
