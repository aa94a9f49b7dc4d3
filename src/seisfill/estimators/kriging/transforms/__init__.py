"""What is done to traces before kriging, so that their events are as flat as they can be made.

NMO removes the moveout between a block's neighbours. A short-time Fourier transform cuts them into
cells of time and frequency. Each time window is then steered along its strongest dip, and the
plane waves that still dip are measured in each cell.
"""
