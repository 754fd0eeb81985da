# @package _global_
# The Fermi–Pasta–Ulam–Tsingou chain of springs
model:
  name: fput
  size: 3  # n, the number of cells
  epsilon: 0.02  # ε; the fast frequency ω = √K / ε is 50
  stiffness: 1.0  # K, for each cell
  masses: 1.0  # for each cell
  q0: null  # (x1, y1, x2, …); null: x = 1 in every third cell
  p0: null  # null: px = 1 in the same cells
  suggested:
    dt: ${bda.default:0.005}
    duration: 200.0
    interval: 0.5
    variance: ${bda.default:0.01}
    initial_variance: ${bda.default:0.01}
    inflation: ${bda.default:1.02}
    lag: 2
    smoother_inflation: ${bda.default:1.01}
