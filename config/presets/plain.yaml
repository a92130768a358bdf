# The RatSLAM papers' own rules: fixed thresholds, single matches, and every link believed.
# Only the pose cells stand between a false match and the map, so tune these for a new robot.
ratslam:
  rules: plain
  image: contact_angle
  thresholds: {image: 0.06, view: 0.16, touch: 0.04}
  pose_cells:
    cells: 45  # The network wraps, so it must be wider than the route, or far places coincide.
    injection: 0.03
