"""Where sources and receivers stand: grids, masks, binning and a synthetic earth."""
