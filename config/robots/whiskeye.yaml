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
  place_radius: 0.15  # A wheeled base strays, and a view changes little when it does.
  # Look-alikes are a quarter turn apart and last many steps. So the cells allow for much drift,
  # and inhibit a packet that is injected far from the present one.
  pose_cells: {size: 0.3, agreement: 4.0, inhibition: 0.0003}
  view: {top: 0.1, bottom: 0.6, fov: 2.97}
sim:
  world: aliased
  start: [1.0, 0.0, 0.0]
  duration: 420
  sample_rate: 600
