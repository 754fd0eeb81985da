# @package _global_
# A rising bubble in a vertical slice of a compressible atmosphere
defaults:
  - override /integrator: rk4
  - override /balance: project
  - override /filter: letkf

model:
  name: vertical_slice
  nx: 64
  nz: 32
  width: 20000.0  # m
  height: 10000.0  # m
  buoyancy_frequency: 0.0  # N, in 1/s
  viscosity: 0.0  # m²/s
  q0: null  # (u, w, theta, p); null: a warm bubble at rest
  suggested:
    duration: 1000.0
    interval: 50.0
    variance: ${bda.default:0.04}
    truth_variance: 1.0  # both are factors on the variance of the bubble's warmth, place and size
    initial_variance: ${bda.default:1.0}
    members: 10
    inflation: ${bda.default:1.2}
    half_width: 6.0
    lag: 1
    weight: 100.0
    window: 0.1
