# @package _global_
# A double pendulum with encoders, to fit; give observations.path
#
# For DoublePendulumDataForParameterEstimation.mat of the MultiArm-Pendulum repository (Kaheman, Fasel, Bramburger,
# Strom, Kutz and Brunton). Its angles count from the upright. The energies are over the lower arm's inertia.
defaults:
  - override /observations: file
  - override /model: lagrangian
  - override /integrator: rk4
  - override /balance: none

model:
  coordinates: [a, b]
  angles: [a, b]
  parameters: {A: 2.5, B: 1.0, C: 130.0, D: 60.0, k1: 0.1, k2: 0.01}
  kinetic: "A*a_dot^2/2 + b_dot^2/2 + B*a_dot*b_dot*cos(a - b)"
  potential: "-C*cos(a) - D*cos(b)"
  dissipation: "k1*a_dot^2/2 + k2*(b_dot - a_dot)^2/2"
  q0: [0.0, 0.0]
observations:
  dataset: Y_id
  every: 50
  columns:
    a: {column: 1, offset: 3.141592653589793}
    b: {column: 2, offset: 3.141592653589793}
estimate:
  A: {mean: 2.5, std: 0.7, positive: true}
  B: {mean: 1.0, std: 0.2, positive: true}
  C: {mean: 130.0, std: 40.0, positive: true}
  D: {mean: 60.0, std: 20.0, positive: true}
  k1: {mean: 0.1, std: 0.1}
  k2: {mean: 0.01, std: 0.05}
