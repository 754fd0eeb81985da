# @package _global_
# Rotating shallow water on a doubly periodic square
defaults:
  - override /integrator: rk4
  - override /balance: project
  - override /filter: letkf

model:
  name: shallow_water
  size: 32  # cells along each side
  coriolis: 12.0  # f
  wave_speed: 18.0  # c
  forcing: 0.2  # F
  drag: 0.01
  viscosity: 0.0001  # on ∇⁴
  q0: null  # (p, u, v); null: balanced, after 100 units of time
  suggested:
    duration: 75.0
    interval: 0.5
    variance: ${bda.default:0.000025}
    truth_variance: 0.0001
    members: 10
    inflation: ${bda.default:1.03}
    initial_variance: ${bda.default:0.01}
    half_width: 8.0
    lag: 1
    weight: 100.0
    window: 0.1
