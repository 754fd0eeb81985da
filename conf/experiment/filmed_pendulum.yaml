# @package _global_
# IBM's filmed double pendulum; give observations.path
#
# For the raw files of the Double Pendulum Chaotic Dataset (Asseman, Kornuta and Ozcan, 2018). A row is a
# frame, with the pivot and the two bobs each as (down, right) in image units, of which 602.1 are 0.091 m.
defaults:
  - override /observations: file
  - override /model: double_pendulum

model:
  lengths: [0.091, 0.0696]
  masses: [6.35, 1.0]  # a fit of two point masses to the solid arms
  stiffness: [1.0, 1.0]
  epsilon: 0.0005
  suggested:
    dt: 0.0002
    members: 24
    lag: 1
filter:
  process_noise: 0.072  # for the friction, and for the arms not being point masses
observations:
  rate: 500  # the dataset states 400, but only 500 gives the Earth's gravity
  every: 25
  variance: 1.0e-6
  columns:
    x1: {column: 4, offset: 1221.0, scale: 1.511e-4}
    y1: {column: 3, offset: 1198.5, scale: -1.511e-4}
    x2: {column: 6, offset: 1221.0, scale: 1.511e-4}
    y2: {column: 5, offset: 1198.5, scale: -1.511e-4}
burn_in: 0.5
