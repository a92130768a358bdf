method: vita
seed: 2
robot:
  urdf: whiskeye
  xacro: []
  holonomic: true
odometry:
  forward_gain: 1.0
  sideways_gain: 1.0
  turn_gain: 1.0
  pull: 0.0
sensing:
  cutoff_hz: 17.0
  threshold_sigmas: 8.0
  min_threshold: 160.0
  creep: 0.01
  min_contact: 0.028
  baseline_time: 3.0
  calibration_time: 2.6
  blocked_ratio: 10.0
  stuck_time: 15.0
  full_scale:
  - 0.0
  - 65535.0
  report_period: 0.5
  skip_reversing: false
  sweep_lines: 1
  sweep_summary: true
  surface_angle: none
  calibration: []
behavior:
  name: circuit
  whisking:
    period: 1.0
    retracted: -0.5236
    protracted: 0.7854
    rcp: true
    rcp_strain: 400.0
  attention:
    max_step: 0.08
    max_turn: 0.6
    standoff: 0.125
    noise: 0.35
    inhibition_radius: 0.09
    inhibition_time: 20.0
    interest_time: 40.0
  fsm:
    speed: 0.05
    slow_speed: 0.02
    turn_rate: 0.3
    step: 0.5
    abort_strain: 1500.0
    small_turn: 0.4398
    large_turn: 0.9425
    large_turn_sigma: 0.7854
    large_turn_share: 0.5
    whisk_rate: 0.1309
    whisk_time: 0.6
  circuit:
    waypoints:
    - 0.96
    - 0.0
    - 0.96
    - -0.62
    - 0.0
    - -0.62
    radius: 1.0
    laps:
    - 1
    - 1
    - 1
    - 1
    speed: 0.09
    turn_rate: 0.4
    turning: true
    feedback: false
  explore:
    horizon: 3.0
    commitment: 0.9
    overhead: 0.3
    turn_cost: 0.15
    curiosity: 0.3
    foresight: 8.0
    margin: 0.03
sim:
  world: aliased
  start:
  - 1.0
  - 0.0
  - 0.0
  duration: 105.0
  raised_for: 0.0
  sample_rate: 600
  block: 0.02
  gazebo_step: 0.002
  floor_roughness: 0.0005
  odometry:
    scale: 1.0
    gain_sigma: 0.04
    pull_sigma: 0.02
    forward_noise: 0.022
    sideways_noise: 0.017
    drift_noise: 0.04
    turn_noise: 0.03
  sensor:
    gain: 4000.0
    gain_sigma: 0.01
    offset_sigma: 300.0
    drift: 1.0
    noise: 6.0
    ring_hz: 35.0
    damping: 0.06
    self_motion: 100.0
    motor_give: 0.0
    shake: 200.0
  camera:
    width: 40
    noise: 3.0
    flicker: 0.03
    lights_out: 0.0
grid:
  particles: 468
  passes: 2
  retries: 5
  resolution: 0.025
  blob_sigma: 0.025
  delay: 25
  prior: 0.55
  contact_weight: 1.0
  free_weight: 0.15
  independent_contacts: 2.0
  resample_below: 0.5
  edge_length: 0.25
  edge_angle: 0.2618
  known_map_sigma: 0.025
  search_particles: 20000
  noise:
    forward: 0.018
    sideways: 0.015
    heading: 0.048
    turn: 0.0
    turn_lever: 0.15
    glitch: 0.0
    gain_sigma: 0.035
    pull_sigma: 0.017
graph:
  scale: null
  cluttered: null
  resolution: null
  active_surfaces: 120
  merge_evidence: 3.0
  review_growth: 0.2
  search_particles: 6000
ratslam:
  rules: plain
  image: contact_angle
  spacing: 0.015
  lever: 0.2
  place_radius: 0.05
  place_turn: 0.07
  confirmation: 10.0
  probation: 12
  kidnap: 20.0
  overrule: 200.0
  resolution: 0.02
  view:
    width: 60
    height: 20
    top: 0.1
    bottom: 0.6
    shift: 4
    fov: 2.97
  noise:
    position: 0.04
    heading: 0.08
    turn: 0.08
  pose_cells:
    cells: 21
    headings: 36
    size: 0.05
    inhibition: 2.0e-05
    injection: 0.02
    agreement: 2.0
  thresholds:
    image: 0.05
    view: 0.07
    touch: 0.05
objects:
  rules: lasting
  poses: slam
  tables:
  - name: table
    width: 0.5
    depth: 0.5
    leg: 0.06
    texture: null
  - name: desk
    width: 0.75
    depth: 0.5
    leg: 0.06
    texture: null
  - name: stool
    width: 0.35
    depth: 0.35
    leg: 0.05
    texture: null
  table_rate: 0.2
  post_rate: 0.02
  wall_rate: 0.4
  clutter: 0.002
  pose_sigma: 0.01
  range_sigma: 0.01
  normal_sigma: 0.15
  texture_sigma: 0.2
  moves: 4000
  confidence: 0.7
  paper:
    unit: 0.14
    memory: 7
    table_prior: 0.4
    leg_prior: 0.1
    shapelet_prior: 0.05
    missing_leg: 0.3
    shared_corner: 0.1
    overlap: 0.1
    position_sigma: 0.2
    angle_sigma: 0.09817477042468103
    volume: 0.4
    temperatures: 20
drivers:
  safety:
    max_speed: 0.25
    max_turn_rate: 1.5
    max_strain: 8000.0
    needs_whiskers: true
    timeout: 0.15
    reconnect_after: 1.0
  bridge:
    port: ''
    baud: 115200
    line_values: 2
    line_time: none
    buffer: 2.0
  create:
    port: ''
    model: 1
    baud: 0
    wheelbase: 0.0
    wheel_scale: 1.0
    heading: command
  robotino:
    host: ''
  ur10:
    host: ''
    workspace:
    - 0.0
    - 0.0
    - 0.0
    - 0.0
    height: 0.0
    forward:
    - 1.0
    - 0.0
    - 0.0
    max_turn: 5.0
    acceleration: 2.0
    watchdog: 0.1
