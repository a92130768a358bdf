# What `whisker-slam demo --survey` changes in Shrewbot's settings.
behavior:
  name: survey
  navigation:
    goals: ["1.8,-3.4", home]
sim:
  world: flat:4
  duration: 2400
