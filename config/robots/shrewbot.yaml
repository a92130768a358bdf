# Shrewbot (Pearson et al. 2013): 18 moving whiskers on a neck, on an omnidirectional base.
robot:
  urdf: shrewbot
  holonomic: true
sensing:
  min_threshold: 40
behavior:
  name: attention
  whisking:
    yield_strain: 3000
drivers:
  safety:
    max_strain: 8000  # whisking bends a whisker further than driving does
sim:
  world: round
  duration: 3714  # the paper's 2,857 whisks
