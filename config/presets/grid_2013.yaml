# The same filter as grid_2012, with the constants of Pearson et al. (2013). It learns no gains, so
# correct them first, as that paper did: whisker-slam calibrate odometry.
method: blob
grid:
  rules: papers
  tracker: particles
  particles: 468
  resolution: 0.0125
  blob_sigma: 0.0125
  prior: 0.1
  line_points: 1
  delay: 0
  passes: 1
  retries: 0
  resample_below: 1
  noise: {gain_sigma: 0, pull_sigma: 0}
