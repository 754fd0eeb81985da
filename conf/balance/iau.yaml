# The incremental analysis update
name: iau
window: 1.0  # the span of the update, as a share of the observation interval
shape: hann  # of its shares: hann for sin², or box for equal ones
suggested:
  inflate_first: true  # so that inflation is spread out with the increment
  rotate_smoother: false  # rotation scrambles the increments
