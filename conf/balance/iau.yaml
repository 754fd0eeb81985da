# The incremental analysis update, as a baseline
name: iau
window: 0.3  # the span of the update, as a share of the observation interval
suggested:
  inflate_first: true  # so that inflation is spread out with the increment
  rotate_smoother: false  # rotation scrambles the increments
