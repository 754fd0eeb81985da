# @package _global_
# A free run, which ignores the observations
defaults:
  - override /balance: none

filter:
  name: none
  members: ${model.suggested.members}  # m
  inflation: 1.0  # the factor on the anomalies after each analysis
  inflate_before_balance: null  # null: before, but for learned balance. The paper inflates last
  rotate: null  # a random rotation of the anomalies after each analysis
  initial_variance: ${model.suggested.initial_variance}  # of each component
  balanced_start: true  # put the initial members on g = 0, Gv = 0
  process_noise: 0.0  # variance added to the velocities, or to an ode's components, for each unit of time
