# A job in swaths. Copy this file and edit it; docs/swaths.md describes the keys.

inputs: shots/*.sgy
folder: regularised
flags: >
  --bins 12.5,25 --bin-origin 431000,6712000 --bearing 63 --first-bin 1001,2001
  --offset-classes 100 --azimuth-sectors 4 --max-offset 3000 --all-classes
fit_flags: --report regularised/test.html
test_area: [434000, 6716000, 435000, 6717000]
swath_size: [2000, 2000]
