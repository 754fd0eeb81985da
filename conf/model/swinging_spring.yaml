# @package _global_
# A mildly stiff spring pendulum in three dimensions
model:
  name: swinging_spring
  size: 1  # L, the number of masses
  dimensions: 3  # D
  epsilon: 0.1  # ε, the ratio of the fast to the slow time scale
  stiffness: [9.869604401089358]  # K, for each link
  lengths: [1.0]  # l, for each link
  masses: [1.0]  # m, for each mass
  gravity: 9.869604401089358  # a₀
  q0: [0.6, 0.0, -0.8]  # start positions, mass by mass; null: stretched along x
  p0: [0.0, 1.0, 0.0]  # start momenta
  suggested:
    dt: ${bda.default:0.005}
    duration: 100.0
    interval: 0.25
    variance: ${bda.default:0.01}
    initial_variance: ${bda.default:0.01}
