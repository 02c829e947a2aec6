"""The numbers that size the default meshes and steps. `python -m benchmarks.tuning` fits them.

They trade one error against another, and against time. None changes what a finer grid tends to.
A *weight* is that of a cluster of nodes, and a *width* is in the units that its formula shows.
"""

# The mesh in the volatility.
TOP_DEVIATIONS = 2.57
TOP_BURSTS = 0.0452
TOP_OVER_TYPICAL = 2.19
VARIANCE_WIDTH_BY_NOISE = 0.212
TODAY_WIDTH = 0.327
TODAY_WEIGHT = 0.319
TODAY_WEIGHT_BY_TILT = 0.872

# The mesh in the spot, and its cluster at the strike.
SPOT_WIDTH = 1.1
STRIKE_WIDTH = 0.754
STRIKE_WEIGHT = 0.398
STRIKE_SHARPNESS = 1.57

# The two clusters on the ridge.
RIDGE_FURTHEST = 3.38
RIDGE_BLUR = 0.0649
CREST_PLACE = 0.788
CREST_WIDTH = 0.774
CREST_WEIGHT = 1.08
SLOPE_PLACE = 0.153
SLOPE_WIDTH = 0.265
SLOPE_WEIGHT = 1.08

# The clusters on the exercise boundaries.
RETREAT = 0.925
RETREAT_BY_NOISE = 1.03
RETREAT_BY_GAIN = 2.74
BOUNDARY_WIDTH = 1.22
BOUNDARY_WIDTH_BY_FRAME = 0.248
BOUNDARY_WEIGHT = 7.55
BOUNDARY_LEAST_WEIGHT = 0.183
BOUNDARY_YIELDS_TO_RIDGE = 1.6
LAST_RETREAT = 0.84
LAST_RETREAT_POWER = 0.164
LAST_BOUNDARY_WIDTH = 1.1
LAST_BOUNDARY_BLUR = 0.0336
LAST_BOUNDARY_WEIGHT = 0.917
BERMUDAN_SHARE = 0.389
DEEP_PLACE = 1.01
DEEP_WIDTH = 0.7
DEEP_WEIGHT = 4.94
FAR_BOUNDARY_WIDTH = 0.909
FAR_BOUNDARY_WEIGHT = 0.632

# The clusters for jumps, dividends and exercise dates.
LANDING_WIDTH = 0.837
LANDING_WEIGHT = 1.15
JUMP_PATH_WEIGHT = 4.69
WANDER_WEIGHT = 2.69
SHIFTED_STRIKE_WIDTH = 1.0
SHIFTED_STRIKE_WEIGHT = 1.2
SHIFTED_KINK_WEIGHT = 6.1
EMPTIED_WIDTH = 0.342
EMPTIED_WEIGHT = 0.663

# When the mesh stays with the spot, and not the forward.
PINNING_STRENGTH = 1.75
PINNING_BY_TODAY = 0.351

# What each cause of error adds to the square of the number of steps, over the fewest.
DIFFUSION = 0.352
WIDE_DIFFUSION = 1.07
SPLITTING = 0.353
RISING = 11.5
RISING_BOUNDARY = 9.68
MOVING_BOUNDARY = 56.5
HIGH_STAKE = 11.1
STAKE = 2.27
CROSSING = 28.0
SHORTEST_KINK = 0.221
JUMP_COUNT = 0.068
JUMP_SIZE = 12.0
JUMP_DRIFT = 52.8
SWEEP = 0.807
SHARE_WITH_EVENTS = 0.36

# How the steps are graded.
SHORT_FIRST_STEPS_IN_SWEEP = 0.3
