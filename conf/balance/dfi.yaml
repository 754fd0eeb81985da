# Digital filter initialisation, as a baseline
name: dfi
window: 0.5  # the filter's span, as a share of the observation interval
cutoff: null  # the longest period to remove; null: the slowest fast period
