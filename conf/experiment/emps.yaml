# @package _global_
# The EMPS positioning stage, to fit; give observations.path
#
# For DATA_EMPS.mat of the Electro-Mechanical Positioning System benchmark (Janot, Gautier and Brunot, 2019).
defaults:
  - override /observations: file
  - override /model: lagrangian
  - override /integrator: rk4
  - override /balance: none

model:
  coordinates: [q]
  inputs: [force]
  parameters: {M: 60.0, Fv: 100.0, Fc: 10.0, offset: 0.0}
  kinetic: "M*q_dot^2/2"
  dissipation: "Fv*q_dot^2/2"
  forces: {q: "force - Fc*tanh(q_dot/0.001) - offset"}  # Coulomb's friction, rounded over 1 mm/s
  q0: [0.0]
observations:
  every: 10
  columns:
    q: qm
    force: {column: vir, scale: 35.15065}
estimate:
  M: {mean: 60.0, std: 40.0, positive: true}
  Fv: {mean: 100.0, std: 100.0, positive: true}
  Fc: {mean: 10.0, std: 10.0, positive: true}
  offset: {mean: 0.0, std: 5.0}
