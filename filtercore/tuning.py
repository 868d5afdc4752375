"""The moment engine's tuned constants. The numbers in brackets are equations of docs/moment.md.

They are the same for every network, and were chosen with the sets of docs/engines.md in view. A
variance is in units: 1 on a log scale, and the first readings' own variance otherwise.
"""

# Priors. Each learnt variance is log-normal, with these medians. Saved states measure the variances
# from them, so to change one takes a migration.
PRIOR_LOG_SD = 2.5  # So a factor of 12 either way is one standard deviation.
ANOMALY_VARIANCE = 0.02
NOISE_VARIANCE = 0.001
# On a log scale the noise's prior reaches far lower. Its tails make the whole mixture's variance
# many times the narrowest component's, which would otherwise blur precise readings that have none.
LOG_NOISE_VARIANCE, LOG_NOISE_PRIOR_LOG_SD = 1e-5, 3.5
COMMON_NOISE_VARIANCE = 0.002
MOST_COMMON_NOISE_VARIANCE = 0.07  # More would pass off a daily cycle or an epidemic as noise.
COMMON_WALK_VARIANCE = 1e-5
LEVEL_VARIANCE = 0.3
DRIFT_RATIO = 0.01  # Of the variance of a step of the levels to sigma^2.
WEEKDAY_VARIANCE = 0.01
LEAST_WEEKDAY_VARIANCE = 0.02  # Or five like weekdays would make every weekend an outlier.
BETA_SCALE = 0.09  # Stands for sigma^2 in beta's prior, which leaves a coefficient an sd of 3.
CALENDAR_VARIANCE = 1.0  # A vaguer prior would spoil the forecast of each weekday's first turn.

# The scale mixture of the noise (4, 5).
SCALES = 8  # K, the number of its components.
SCALE_RATIO = 4.5  # Of each component's variance to the one below.
LARGEST_LOG_VARIANCE = 4.0  # On a log scale, more would put the mean far out in the tail.
HEAVIEST_TAIL = 0.6  # The most that a reading's chance of each next component can be.
WILD_CHANCE = 1e-5  # Of the top component, however quiet the network.
WILD_VARIANCE = 25.0  # Added to the top component's.
NOISIER = 0.4  # The prior chance of a site's usual component, over that of the one below.
SWITCH_CHANCE = 0.03  # That a site's usual component is drawn afresh in a period.

# Level shifts (6, 13).
OUTLYING_SCALES = 2  # An outlier comes from at least this many components above the usual one.
SHIFT_CHANCE = 0.2  # That an outlier is the start of a level shift.
SHIFT_SPREAD = 0.4  # The sd of the shift, relative to the outlier's size.
LARGEST_SHIFT_VARIANCE = 1.0  # The most that a shift adds to a level's, on a log scale.

# Innovation outliers (8).
FAR = 2.5  # How many standard deviations out the median site must be.
OUTLIER_TAIL_POWER = 4.0  # Their prior density falls like this power of their size.
COMMON_OUTLIER_SHARE = 1.5  # Ample, or the period's first reading would still pass for noise.
OWN_OUTLIER_SHARE = 0.1  # Only later periods tell whether the change lasts, and where.
OWN_SPREAD = 15.0  # The sites' own part is at most this times their squared disagreement.
LARGEST_OUTLIER_VARIANCE = 100.0  # On a log scale.

# Screening (9).
GATE = 8.0  # How many standard deviations from its forecast a reading may be.
STUCK_REPEATS = 4  # A sensor that has repeated itself so often is stuck.
COARSE_VARIANCE = 0.1  # Counts with more sampling variance, under 10, repeat by chance.
DOMINANT = 4.0  # A restarted site stays apart while it is this many times as precise as any other.

# Learning the parameters (17, 18).
RADIUS = 1.6  # How far out the design's axial points lie, in standard deviations.
TRUST_RADIUS = 4.0  # How far the quadratic is believed, in standard deviations.
LONGEST_STEP = 2.0  # The same, in any one coordinate.
VARIANCE_MISFIT = 2.5  # The design moves once a variance is out by this factor.
REFITS_PER_STEP = 8  # How many past periods a step may refit, on average.
MOST_MOVES_PER_STEP = 4

# Large networks (22 to 24).
LEARNT_WHOLE = 64  # A network of more sites learns from a sample: a quarter, within these bounds.
SMALLEST_SAMPLE, LARGEST_SAMPLE = 48, 80
PLAIN_SAMPLE = 192  # That of the paper's model.
SAMPLE_REFITS_PER_STEP = 3  # A sample is rough anyway, and more refits gained nothing.
CLUSTER_SITES = 8  # The sample is made of clusters of so many neighbours.
ACTIVITY_GAIN = 0.1  # The latest period's weight in how often a site reports.
REFITTED_FIRST = 8  # So many first periods are filtered again as the parameters settle.
MOST_REFITTED_FIRST = 32  # Or so many, while too few sites have reported.
CORE_SITES, HALO_SITES = 36, 60
MOST_SITES_UNTILED = 500  # Beyond this, the whole filter advises the local one.

# Forecasts (20, 21).
INFLATION_GAIN = 0.5  # With the next, this makes up half of a mismatch in about ten periods.
INFLATION_KEPT = 0.985
LARGEST_LOG_INFLATION = 3.0
GROSS_ERROR_CHANCE = 1e-12  # Of a Cauchy error, which bounds a wild reading's log score.
