"""Files in, and files out.

`contents.open_contents` opens any input as `Contents`: a `Scan` of SEG-Y, SU or SEG-2 files
(segy/), or an `ArrayFile` (arrays/). Lists of positions and of velocities are read in lists/.

`output.Output` writes a plan. For each block of its rows, `merging` joins the input's traces with
the new ones, and the writer of the format adds the headers. `in_memory` is the way in and out for
Python, with no plan between.
"""
