# @package _global_
# Your own mechanical system, from formulas
model:
  name: formula
  coordinates: ???  # the names of q; the momentum of x is px
  parameters: {}  # names and values that the formulas may use
  constraints: ???  # g, a formula for each
  potential: 0.0  # V
  stiffness: 1.0  # K, for each constraint: a number, or a parameter's name
  masses: 1.0  # M, for each coordinate: a number, or a parameter's name
  epsilon: 0.001  # ε
  q0: ???  # start positions
  p0: null  # start momenta; null: at rest
  locations: null  # where each coordinate lies, for the LETKF; null: 0, 1, 2, …
