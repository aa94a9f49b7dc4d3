"""Files that hold one array of samples: NumPy, MATLAB and HDF5."""
