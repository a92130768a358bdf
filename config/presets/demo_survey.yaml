# What `whisker-slam demo --survey` changes in Shrewbot's settings.
behavior:
  name: survey
  navigation:
    goals: ["2.0,-2.0", home]
sim:
  world: flat:4
  duration: 2400
