# @package _global_
# The linear two-scale oscillator
model:
  name: oscillator
  epsilon: 0.001  # ε; the fast frequency is √K / ε
  stiffness: 1.0  # K
  masses: 1.0  # of μ and ν
  q0: [1.0, 0.0]  # (μ, ν)
  p0: null  # null: at rest
  suggested:
    duration: 100.0
    inflation: ${bda.default:1.0}
