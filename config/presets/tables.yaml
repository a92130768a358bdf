# As tables_drift, but with exact odometry in place of SLAM, since the paper's poses were known.
method: objects
objects:
  poses: odometry
  range_bias: 0.014
  leg_angles: false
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
  odometry: {scale: 0}
