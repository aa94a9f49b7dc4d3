"""Every tuned number of moveout kriging, with the case that chose it.

The cases are those of docs/benchmarks.md: modelled nodes, streamers, swaths and land surveys,
three field lines, the Compass line and known geology. A *radius* is the neighbourhood radius, the
usual distance from a trace to the few dozen that are most like it. The starting values of the
covariance are in its own table, in covariance.py, and the measures of distance between traces are
defined in neighbours/search.py.
"""

# ---- Time windows and frequencies (transforms/stft.py)

# Dominant periods in a window. From 4.5 to 10, surveys and field lines move by under 0.5 dB.
WINDOW_PERIODS = 7.0
# The share of the energy that may lie above the band that is kept. It limits the SNR to 60 dB.
ENERGY_ABOVE_BAND = 1e-6
# With more than this share of the energy above 0.8 of Nyquist, resampling may harm the traces.
ENERGY_NEAR_NYQUIST = 0.02

# ---- The velocity scan (transforms/velocity.py, transforms/transform.py)

# The traces that are compared with their neighbours, and the most samples that they may hold.
SCANNED_TRACES, SCANNED_SAMPLES = 150, 100_000
# The cost, in units of semblance, of moving by one trial velocity from one time to the next.
VELOCITY_CHANGE_COST = 0.01

# ---- Dips (transforms/dips.py)

# The step and the reach of the trial dips, in dominant periods over the neighbours' spread.
DIP_STEP, STEEPEST_DIP, STEEPEST_LEFTOVER_MOVEOUT = 0.16, 1.33, 1.0
# Dips are found up to so many times the dominant frequency, from so many neighbours.
DIP_BAND, DIP_SCAN_NEIGHBOURS = 2.0, 32
# Gauss-Newton steps on each dip. Six gain 0.15 dB on a swath.
DIP_STEPS = 3
# Steering fades in from this semblance to twice it. With 0 or 0.4, a swath lost 3.5 or 1.2 dB.
LEAST_SEMBLANCE = 0.2
# The penalty on a slope along each midpoint axis and along offset. With under half of these, a
# land survey lost 0.5 dB by the first two, and a crooked line with ground roll 2 to 5 by the last.
STEEPNESS_PENALTY = (0.6, 0.6, 2.4)

# ---- Plane waves (transforms/plane_waves.py)

# The trial wavenumbers along offset, in radians over the spread of the neighbours' offsets.
LOWEST_WAVENUMBER, HIGHEST_WAVENUMBER, WAVENUMBER_STEP = -8.0, 12.0, 0.5
# Regular offsets alias every wave. A beam at this wavenumber counts half, which picks the alias
# that is nearest to the moveout.
PREFERRED_WAVENUMBERS = 12.0

# ---- Statics (statics/)

# A station has terms of its own if it has so many traces.
LEAST_STATION_FOLD = 4
# Positions within this share of the station interval are one station.
SAME_STATION = 0.15
# The groups of traces that are compared. Five times as many bring the statics no nearer.
GROUPS_PER_STATION, LEAST_GROUPS = 3, 600
# The partners in a group, and the candidates for the far ones. With 6 and 2 partners, a swath's
# statics were less exact.
NEAR_PARTNERS, FAR_PARTNERS, PARTNER_CANDIDATES = 10, 6, 48
# The earth's slope and curvature over a radius, in units of a pair's noise. The slope need only
# be large. With three times the curvature, a swath's statics had half as much error again.
EARTH_SLOPE, EARTH_CURVATURE = 150, 5
# The scales of the weathering surface, in radii. From 2.5 up, a swath had twice the error.
WEATHERING_SCALES = (1.8, 3.0, 5.0, 9.0)
# Rounds of reweighting, the same while the damping is learnt, and LSQR steps in each. Modelled
# statics come out no nearer with more.
REGRESSION_ROUNDS, LEARNING_ROUNDS, LSQR_STEPS = 2, 4, 40
# A station is left out if it correlates with its partners by under this share of the usual.
LEAST_COHERENCE = 0.45
# A station is reversed if this share of its pairs correlate negatively, and this strongly.
REVERSED_SHARE, REVERSED_CORRELATION = 0.6, 0.6

# ---- Blocks and neighbours (neighbours/)

# The lattice is sized to give a survey about so many blocks, but each holds from the least to
# the most recorded traces. Smaller blocks are more accurate, and take longer.
BLOCKS, LEAST_TRACES_PER_BLOCK, MOST_TRACES_PER_BLOCK = 1700, 3.0, 24.0
# The side of a box of the lattice is at most so many radii.
WIDEST_BOX = 2.8
# The weight of offset against midpoint in the lattice. A block has one moveout, so it cannot span
# all the offsets that are alike. And noise leaves the weights ill determined: with a limit of 10,
# a noisy land line had three times the blocks for no gain, and with 1 a field line lost 0.2 dB.
LEAST_OFFSET_WEIGHT, MOST_WEIGHT = 0.12, 2.0
# The share of its weight that offset gets, since a block's neighbours reach further along it than
# along midpoint. With all of it, nodes lose 0.5 dB, and with a third, ground roll costs land 0.3.
OFFSET_SHARE = 0.5
# The least weight of offset on a noisy survey of many azimuths. A target at the edge of a wide ring
# is drawn towards its middle: with 0.12, known geology kept from 0.89 to 1.06 of its AVO.
NOISY_OFFSET_WEIGHT = 0.7
# How much the logarithm of offset adds to that, which makes the blocks near the source narrow.
NEAR_FIELD_WEIGHT = 0.8
# The neighbours of a block. With 64, known geology loses 0.3 dB. With 96, nodes gain up to 0.3 dB
# and take a tenth longer.
NEIGHBOURS = 80
CANDIDATES_PER_NEIGHBOUR = 3
# The points that stand for a box's targets. All of them judge the candidates, and one in so many
# also searches for them. With 24 probes, nodes lose 0.3 dB.
PROBES, PROBES_PER_SEARCH = 36, 4
# The least nugget under which neighbours are chosen. With 0.03 a swath loses 0.3 dB, and with
# 0.15 it loses 2.7 dB.
SELECTION_NUGGET = 0.005
# A block that predicts recorded traces, each without itself, holds about so many, and at most so
# many. Its neighbours, of which it has so many, are those traces and a ring around them.
LEFT_OUT_PER_BLOCK, MOST_LEFT_OUT, LEFT_OUT_NEIGHBOURS = 28.0, 44, 64
# It holds at most so many times the traces of a block of new targets. With nine times, kriging
# lost more of it than of them, and a weak reflector of a time-lapse survey came back 4 % too loud.
LEFT_OUT_BLOCK_RATIO = 4.5
# Its box may be wider than those of new targets, and has fewer probes. With the usual ones, the
# residuals of a land survey took twice as long.
WIDEST_LEFT_OUT_BOX, LEFT_OUT_PROBES = 4.5, 12
# Even its weakest cells draw on so many traces of that ring.
LEFT_OUT_RING = 8
# A larger survey is learnt on a few regions of it, and searched one region at a time. A region
# reaches so many radii beyond its targets.
REGION_TRACES, REGION_MARGIN, TRAINING_REGIONS = 40_000, 6.0, 3

# ---- Which cells are solved (prediction.py)

# A cell's worth is its share of its window, plus so many times its share of the trace, over the
# error of the hidden traces. Judged by the window alone, wave-equation nodes lost 5 dB.
TRACE_SHARE_WEIGHT = 30
# Noise swells that error past the error of the loud cells. With 0.1, land lost 0.2 dB.
LARGEST_ERROR = 0.03
# A cell of less worth is left silent.
LEAST_WORTH = 0.01
# Weak cells use fewer neighbours: this many at a worth of 1, and otherwise by this power of the
# worth. Twelve surveys and lines took a third less time than with all, and lost about 0.1 dB.
NEIGHBOURS_AT_UNIT_WORTH, NEIGHBOUR_POWER = 48, 0.25
# So many adjacent frequencies share their weights, in small blocks and in those of over so many
# recorded traces. Against one, three save a third of the time, and lose nothing on quiet surveys
# and 0.4 dB on known geology. Five lose about 0.1 dB more, and seven up to 0.5.
BAND_WIDTH, WIDE_BAND_WIDTH, LARGE_BLOCK = 3, 5, 10.0
# A target so many radii from every recorded trace keeps half its amplitude. A step in offset alone
# counts for this share, since NMO bridges it.
HORIZON, HORIZON_OFFSET_WEIGHT = 8.0, 0.3
# Below the nearest recorded offset, the flattened event is held to unit gain. That takes full
# effect so many radii out, and leans on the first neighbours by this decay of their weights.
UNIT_GAIN_REACH, UNIT_GAIN_DECAY = 0.5, 6.0

# ---- The training set (hiding.py, training_set.py)

# Hidden traces, and the neighbours of each. With 1,600 of 64 neighbours and a fourth pass, the fit
# takes twice as long, and a crooked line gains 0.5 dB.
MOST_EXAMPLES, LEAST_EXAMPLES, EXAMPLE_NEIGHBOURS = 1280, 800, 48
# Cells drawn from each. Traces of more than so many samples give several examples each.
CELLS_PER_EXAMPLE, SAMPLES_PER_EXAMPLE = 32, 600
# The chance of a cell goes as these powers of its share of its window, and of the window's share
# of the trace.
CELL_POWER, WINDOW_POWER = 0.7, 0.42
# The shares of examples that are hidden with their shot, with their receiver, and with both.
HIDDEN_WITH = (0.7, 0.1, 0.2)
# This share of those shots also lose the shots within up to so many radii. Land with an obstacle
# gains 0.3 dB, and the trial then sees what statics are worth across a lost sail line.
WIDE_GAP_SHARE, WIDE_GAP = 0.35, 2.0
# The hidden traces on which statics, steering and moveout are tried.
TRIAL_EXAMPLES = 160
# Statics must cut the usual error to this share. On modelled land, nodes and swaths they left 0.4
# to 0.94 of it, and gained 2 to 7 dB. On field lines, wave-equation data and single streamers they
# left 0.94 to 1.3. Up to 1.02 they cost 0.7 dB at most, but beyond that up to 20 dB.
STATICS_PAY = 0.97
# Wrong dips doubled the usual error on a streamer, and cost it 9 dB. Right ones left up to 1.05.
STEERING_HARMS = 1.2
# The same for NMO, on traces with energy near Nyquist. Under heavy noise the two come out alike,
# and without NMO extrapolated offsets have the wrong polarity.
NMO_HARMS = 1.15

# ---- The hyperparameter network and its training (hyperparameters.py, training.py)

# Hidden units. They gain 1 dB on a swath's median trace.
HIDDEN_UNITS = 12
# The nugget starts at this share of the variance, or higher. Single precision needs the least:
# with a quarter of it a rare block came out 20 dB too loud, and Compass gained 0.7 dB.
STARTING_NUGGET, LEAST_NUGGET = 0.01, 4e-5
# Under this coherence a cell counts as noise, and its least nugget rises towards this share.
# Without that, some fits amplified the noise ahead of the first arrival, and nodes lost 4 dB.
NOISE_COHERENCE, NOISE_NUGGET = 0.4, 0.1
PASSES, BATCH = 3, 8
# Above this error in the usual cell, gradients are mostly noise, and training takes more passes.
# With three, the stack of a vibroseis line kept 0.63 of its amplitude, and with six, 0.8.
HEAVY_NOISE, NOISY_PASSES = 0.15, 6
# Steps between the meetings of two descents. Against one, twelve surveys moved by 0.25 dB at most.
STEPS_APART = 8
# Adam's rates for the biases and for the weights, and the weights' decay.
BIAS_RATE, WEIGHT_RATE, WEIGHT_DECAY = 0.2, 0.04, 0.012
# A cell with so many times the usual error has half the weight in the loss.
OUTLIER = 1.5

# ---- Near offsets over rough ground (rough_ground.py)

# The treatment fades out at this offset, in radii. Further out it cost the median trace 0.5 dB.
ROUGH_REACH = 1.2
# Its full strength, and the error of hidden traces at which it is reached.
ROUGH_STRENGTH, ROUGH_ERROR = 0.7, 0.4
# The traces of the target's receiver that are consulted, and the partners of each.
REFERENCES, REFERENCE_PARTNERS = 3, 6
# Their phase is smoothed over this share of the dominant frequency, and damped by this share of
# a trace's energy. It gains up to 0.6 dB on some masks of two land lines, and loses 0.4 on others.
PHASE_SMOOTHING, PHASE_DAMPING = 0.35, 0.3
# The share taken from the mean of so many traces of the same offset. On six masks of those lines
# it gains 0.1 to 0.8 dB.
COMMON_OFFSET_SHARE, COMMON_OFFSET_TRACES = 0.45, 12

# ---- The direct wave (direct_wave.py)

# Within so many radii of the source, so many traces of the same offset are consulted. They take
# over where they agree so many times better with each other than with kriging. That gains 4 dB on
# Compass and 8 dB on a node line with zero offsets, and changes nothing on land. With a caution of
# 8, three traces often agreed by chance, and nodes on an exact grid lost 3 dB.
DIRECT_WAVE_REACH, DIRECT_WAVE_TRACES, DIRECT_WAVE_CAUTION = 2.0, 3, 200

# ---- Adding back the lost signal (residuals.py, add_back.py)

# Below this error in the median cell of the hidden traces, nothing is added. At 0.002, 0.009 and
# 0.02, plain kriging still kept 0.96, 0.94 and 0.89 of every part of known geology.
LEAST_ERROR_TO_ADD_BACK = 0.008
# The longest correlation across azimuths, in median offsets. With no limit, known geology kept as
# little as 0.7 of its azimuthal AVO. With 4 it kept up to 1.2, and lost 0.3 dB more.
LONGEST_AZIMUTH_LENGTH = 6.0
# At this error in the median cell, the gate hardly opens, and so the nugget is cut to this share.
# A vibroseis line's image then keeps a tenth more amplitude, and its traces lose 0.03 dB.
GATED_ERROR, GATED_NUGGET_SHARE = 0.55, 0.3
# Residuals are worked out in districts of about so many traces.
DISTRICT_TRACES = 400
# The traces in each stack. On known geology, a narrow fold of 48 keeps 0.94 of the channel in a
# stack of 16.8 dB, and one of 96 keeps 0.87 at 18.1 dB. A wide fold of 180 gains 0.2 dB, but
# reaches so far that a large survey takes half as long again.
NARROW_FOLD, WIDE_FOLD = 104, 128
# The nearest so many sharpen the narrow stack where they differ from it by these ratios to their
# noise. That keeps the same amplitudes at 0.4 dB more.
FINE_FOLD, FINE_GATE = 20, (1.4, 2.8)
# How much a step of half the offset vector counts beside one of midpoint, in each stack.
NARROW_OFFSET_WEIGHT, WIDE_OFFSET_WEIGHT = 0.03, 0.8
# The narrow stack is taken off the wide one in cells of this share of its reach, and not at every
# trace. That makes the add-back three times as quick, and moves known geology by under 0.1 dB.
NARROW_CELL = 0.45
# A stack reaches no further than so many times the distance that usually gives its fold.
STACK_REACH = 1.15
# A stack fades in from this effective fold to twice it. Without that, the few traces that survive
# the stretch mute at early times cost a field line 1.2 dB.
LEAST_FOLD = 5
# The greatest stretch of NMO. From 1.6 to 2, known geology moves by 0.1 dB.
STRETCH_MUTE = 2.0
# A residual's weight is the inverse of its energy over so many hops, plus this share of its mean.
WEIGHT_HOPS, WEIGHT_FLOOR = 3, 0.5
# The gate opens between these ratios of a cell's power to the stacks' noise, after smoothing over
# so many frequencies. With (4, 10), known geology gains 0.1 dB and loses 3 % of its diffractions.
GATE, GATE_SMOOTHING = (2.5, 6.0), 1.5

# ---- Reciprocity (reciprocity.py)

# It fails if a reciprocal is so many times further from a trace than kriging comes. Noise alone
# makes that 2, since both traces of a pair have some.
RECIPROCITY_FAILS = 3.0
# A target within so many radii of a recorded trace is never swapped for its reciprocal. That grows
# as the square of the mismatch, or a survey of pure noise would have its gaps filled with copies.
SWAP_GAP = 0.5
# The mismatch that is assumed where no pair was recorded. With 1, shots in ordinary gaps were
# swapped, and a survey that was not reciprocal lost over 20 dB.
UNTESTED_MISMATCH = 1.6

# ---- The second pass, under a full spectrum (spectrum/)
# The network was pretrained with the first five settings. The cases are streamers over Marmousi.

# The neighbours of a block, and the recorded traces in it. With 96 or 48 neighbours the median
# trace lost 0.6 or 0.1 dB. Blocks half as large gain 0.3 dB, and take twice as long.
SPECTRUM_NEIGHBOURS, SPECTRUM_TRACES_PER_BLOCK = 64, 14.0
# The grid of wavenumbers, with offset last, and its step in radians over the neighbours' spread.
# It must reach well past the shots' Nyquist wavenumber: 19 along the line lost 1.2 dB.
LINE_SPECTRUM, AREA_SPECTRUM, SPECTRUM_STEP = (31, 13), (9, 9, 5), 1.15
# Steps of conjugate gradients that take the leakage out of a periodogram.
SHARPENING_STEPS = 4
# A survey is a line if its neighbourhoods are narrower than this share of their length.
LINE_WIDTH = 0.3
# A cell with less of its window's energy is left to the first pass. 0.001 gains nothing.
LEAST_SPECTRUM_SHARE = 4e-3
# The pass is tried only where the hidden traces' error exceeds this, and on so many blocks. It is
# used if they gain so many decibels. Faulted earths gained 0.9 to 3, and land data 0.1 at most.
LEAST_ERROR_FOR_SPECTRUM, SPECTRUM_TRIAL_BLOCKS, LEAST_SPECTRUM_GAIN = 0.02, 16, 0.3
# A smaller share is not worth the time. Faulted earths gave 0.6 to 0.9, and land data up to 0.2.
LEAST_SECOND_SHARE = 0.25
# Hiding a shot doubles the gap, which suits the first pass better than the real gaps do. The best
# share on the real ones was 1.2 to 1.5 times that on the hidden ones.
SHARE_BOOST = 1.25
