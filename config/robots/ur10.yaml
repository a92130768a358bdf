# The whiskered head on a UR-10 over a maze (Salman and Pearson 2016).
# For open-loop whisking: --set behavior.whisking.rcp=false
robot:
  urdf: ur10
  holonomic: true
sensing:
  threshold_sigmas: 20
  sweep_lines: 1
  sweep_summary: true
behavior:
  name: circuit
  whisking:
    period: 1.0
    retracted: -0.5
    protracted: 0.4
    rcp: true
  circuit:
    laps: [1, 1, 1, -1, -1, -1, 1, -1, 1, -1]
drivers:
  safety:
    max_strain: 5000  # whisking bends a whisker further than driving does
ratslam:
  probation: 35  # On a lattice, one stretch of walls can feel like another for over a metre.
  # A lap's drift must leave the packet within reach of an injection, so the cells are coarse.
  # Strong inhibition silences single look-alikes, which lets true matches inject more.
  pose_cells: {size: 0.08, headings: 18, agreement: 1.5, inhibition: 0.001, gain: 3.5}
  noise: {position: 0.05, heading: 0.45, turn: 0.2}  # rough figures, as a user would have
sim:
  world: maze
  start: [-0.48, 0.31, 0.0]
  duration: 955
  raised_for: 2.7
  sensor:
    motor_give: 0.0001
  # The paper's 8.2 mm and 0.103 rad for each whisk, in which the head moves 40 mm or 0.4 rad.
  odometry:
    forward_noise: 0.041
    drift_noise: 0.515
    turn_noise: 0.163
    gain_sigma: 0.0
    pull_sigma: 0.0
