# CrunchBot explores an arena of six tables with its own odometry, which errs by 5 %. The legs,
# tables and walls that it touches correct its path.
method: objects
objects:
  poses: landmarks
  range_bias: 0.014  # distances were calibrated on a thin post, in a slower turn
  leg_angles: false  # the angle templates are of a wall
  pose_sigma: 0.012
  clutter: 0.02
  table_rate: 0.4
  wall_rate: 0.15
  post_rate: 0.005
behavior:
  name: explore
  explore: {curiosity: 0.2}
sim:
  world: tables
  duration: 1200
