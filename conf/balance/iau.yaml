# The incremental analysis update
name: iau
window: 1.0  # the span of the update, as a share of the observation interval
shape: hann  # of its shares: hann for sin², or box for equal ones
suggested:
  rotate_smoother: false  # rotation scrambles the increments
