# The grid filter as Fox et al. (2012) published it: one pass, maps updated at once, every reading
# at full weight, resampling at every step, and no estimate of odometry's bias.
method: blob
grid:
  rules: papers
  tracker: particles
  particles: 100
  resolution: 0.05
  blob_sigma: 0.05
  edge_length: 0.25
  prior: 0.3
  line_points: 5
  delay: 0
  passes: 1
  retries: 0
  resample_below: 1
  noise: {gain_sigma: 0, pull_sigma: 0}
