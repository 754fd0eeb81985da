# A motor whose speed is not measured. The data are simulated, with gain = 40 and friction = 2.5.
defaults:
  - override /model: ode
  - override /observations: file
model:
  coordinates: [angle, speed]
  inputs: [voltage]  # a column that drives the model
  parameters: {gain: 30, friction: 2}
  rates: [speed, gain*voltage - friction*speed]
  q0: [0, 0]
observations:
  path: motor.csv
estimate:  # each guess, and how far off it may be
  gain: {mean: 30, std: 15, positive: true}
  friction: {mean: 2, std: 1, positive: true}
