# @package _global_
# Your own unconstrained system, from formulas
defaults:
  - override /integrator: rk4
  - override /balance: none

model:
  name: ode
  coordinates: ???  # the names of the components; left out for a curve, which has outputs alone
  parameters: {}  # names and values that the formulas may use
  rates: ???  # the time derivative of each coordinate
  q0: ???  # the start
  locations: null  # where each coordinate lies, for the LETKF; null: 0, 1, 2, …
  relations: []  # formulas that vanish on a slow manifold, for balancing
  fast: []  # the components that balancing may move, one for each relation
  suggested:
    duration: 100.0
    lag: 1
