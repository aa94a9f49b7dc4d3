"""Regular grids of stations: what they are, how they are found, and binning onto them."""
