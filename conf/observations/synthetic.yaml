# @package _global_
# Noisy observations of a simulated truth
observations:
  name: synthetic
  interval: ${model.suggested.interval}  # Δt between observations
  variance: ${model.suggested.variance}  # R: one number, a list, or a mapping by component
  components: null  # a list of names, positions or all; null: the positions
duration: ${model.suggested.duration}  # of the run
truth:
  dt: null  # the truth's step; null: integrator.dt
  parameters: {}  # where the truth differs from the model, as gravity: 10.0
  variance: ${model.suggested.truth_variance}  # of a start drawn anew for each seed
