# @package _global_
# IBM's film as solid arms and a camera, to fit; give observations.path
#
# For the same files as filmed_pendulum. The energies are over the lower arm's inertia, and lengths are in the
# image's units, of which 6.617 are a millimetre. The bobs lie in different planes, so each has a scale and a pivot.
defaults:
  - override /observations: file
  - override /model: lagrangian
  - override /integrator: rk4
  - override /balance: none

model:
  coordinates: [a, b]
  angles: [a, b]
  parameters: {A: 13.0, B: 1.4, C: 1400.0, D: 145.0, k1: 0.4, k2: 0.15, L1: 600.0, L2: 460.0, reach: 600.0,
               right1: 1221.0, down1: 1198.0, right2: 1221.0, down2: 1198.0, tilt: 0.0, aspect: 1.0}
  kinetic: "A*a_dot^2/2 + b_dot^2/2 + B*a_dot*b_dot*cos(a - b)"
  potential: "-C*cos(a) - D*cos(b)"
  dissipation: "k1*a_dot^2/2 + k2*(b_dot - a_dot)^2/2"
  outputs:
    x1: "right1 + L1*sin(a + tilt)"
    y1: "down1 + aspect*L1*cos(a + tilt)"
    x2: "right2 + reach*sin(a + tilt) + L2*sin(b + tilt)"
    y2: "down2 + aspect*(reach*cos(a + tilt) + L2*cos(b + tilt))"
  q0: [0.0, 0.0]
observations:
  rate: 500
  every: 25
  columns: {x1: 4, y1: 3, x2: 6, y2: 5}
estimate:
  A: {mean: 13.0, std: 3.0, positive: true}
  B: {mean: 1.4, std: 0.3, positive: true}
  C: {mean: 1400.0, std: 400.0, positive: true}
  D: {mean: 145.0, std: 40.0, positive: true}
  k1: {mean: 0.4, std: 0.4}
  k2: {mean: 0.15, std: 0.15}
  L1: {mean: 600.0, std: 20.0}
  L2: {mean: 460.0, std: 20.0}
  reach: {mean: 600.0, std: 20.0}
  right1: {mean: 1221.0, std: 30.0}
  down1: {mean: 1198.0, std: 30.0}
  right2: {mean: 1221.0, std: 30.0}
  down2: {mean: 1198.0, std: 30.0}
  tilt: {mean: 0.0, std: 0.03}
  aspect: {mean: 1.0, std: 0.02}
burn_in: 0.5
