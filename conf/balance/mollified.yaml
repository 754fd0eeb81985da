# The mollified filter: each analysis in many parts
name: mollified
stride: 1  # steps between the parts
suggested:
  rotate_smoother: false  # rotation scrambles the increments
