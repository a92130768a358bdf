# The RatSLAM papers' own rules: fixed thresholds, single matches, and every link believed.
ratslam:
  rules: plain
  image: contact_angle
  pose_cells:
    injection: 0.02
    agreement: 2.0
