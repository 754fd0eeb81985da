# The damped step, α = 1 − dh: vibrations die out
name: damped
dt: ${model.suggested.dt}  # h, the largest step
damping: 100.0  # d, the rate at which normal momenta decay
