# A filmed pendulum. The data are simulated, with length = 0.8 and c = 0.12, and 12 frames are wrong.
defaults:
  - override /model: ode
  - override /observations: file
model:
  coordinates: [angle, speed]
  parameters: {length: 1.0, c: 0.1}
  rates: [speed, -9.81/length*sin(angle) - c*speed]  # one for each coordinate
  outputs:  # what the camera sees, named like the file's columns
    x: 640 + 500*sin(angle)
    y: 100 + 500*cos(angle)
  q0: [0.5, 0]  # a rough start, which the first rows correct
observations:
  path: pendulum.csv
estimate:  # each guess, and how far off it may be
  length: {mean: 1.0, std: 0.3, positive: true}
  c: {mean: 0.1, std: 0.1, positive: true}
horizon: 3  # seconds of forecast
