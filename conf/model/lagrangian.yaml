# @package _global_
# Your own machine, from its energies
defaults:
  - override /integrator: rk4
  - override /balance: none

model:
  name: lagrangian
  coordinates: ???  # the names of q; the velocity of a is a_dot
  parameters: {}  # names and values that the formulas may use
  kinetic: ???  # T
  potential: 0.0  # V
  dissipation: 0.0  # Rayleigh's function
  forces: {}  # generalised forces, by coordinate
  q0: ???  # start positions
  v0: null  # start velocities; null: at rest
  suggested:
    duration: 100.0
    lag: 1
