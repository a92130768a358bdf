# A head with 24 whiskers that feels an object from all sides (Struckmeier et al. 2019, II-B).
# It is for the simulator and for logs: there is no driver for it.
method: object-map
robot:
  urdf: head
  floating: true
sensing:
  cutoff_hz: 60  # so that the start of a contact stays sharp
  min_threshold: 40
  # Measured by whisking against a post at each share of the length.
  stiffness_curve: [[4400, 1.0], [5600, 0.93], [7500, 0.85], [10100, 0.75], [13500, 0.65],
                    [16800, 0.55], [22100, 0.45], [28000, 0.35], [36600, 0.25]]
behavior:
  name: surface
  whisking:
    period: 1.36
    retracted: -1.1  # far enough back to guard the skull
    protracted: 1.05
    rcp: true
sim:
  world: mallet
  duration: 330
  sample_rate: 600
  block: 0.04
