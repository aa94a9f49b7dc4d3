"""Files of traces with headers: SEG-Y, Seismic Unix and SEG-2."""
