# A twin experiment on the model that plugin.py registers: bda simulates a truth, and measures it.
defaults:
  - override /model: ring
integrator:
  dt: 0.025  # the step that the function is called with
filter:
  members: 40
observations:
  interval: 0.05
  variance: 1.0
duration: 15
burn_in: 5  # left out of the scores
repeats: 2  # seeds for each filter
