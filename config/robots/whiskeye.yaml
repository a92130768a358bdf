# WhiskEye (Struckmeier et al. 2019): 24 whiskers and two cameras, circling and facing outward.
robot:
  urdf: whiskeye
  holonomic: true
sensing:
  min_threshold: 160  # the robot's own contact threshold
  sweep_lines: 1
  sweep_summary: true
behavior:
  name: circuit
  whisking:
    period: 1.0
    retracted: -0.5236
    protracted: 0.7854
    rcp: true
  circuit:
    radius: 1.0
    speed: 0.06
    laps: [1, 1, 1, 1]
drivers:
  safety:
    max_strain: 8000  # whisking bends a whisker further than driving does
ratslam:
  # A wheeled base strays from its route, and a view changes little when it does.
  place_radius: 0.25
  place_turn: 0.25
  probation: 14
  kidnap: 30  # Every view has three look-alikes, to which a short loss of the route must not jump.
  # Those are a quarter turn apart and last many steps. Coarse cells let a template pull back a
  # packet that has drifted, and strong inhibition silences one that is injected far away.
  pose_cells: {size: 1.0, headings: 18, agreement: 2.0, inhibition: 0.001, gain: 2.0}
  view: {top: 0.1, bottom: 0.6, fov: 2.97}
sim:
  world: aliased
  start: [1.0, 0.0, 0.0]
  duration: 420
  sample_rate: 600
