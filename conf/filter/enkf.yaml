# The EnKF with perturbed observations
name: enkf
members: ${model.suggested.members}  # m
inflation: ${model.suggested.inflation}  # the factor on the anomalies after each analysis; or auto
inflate_before_balance: null  # null: before, but for learned balance. The paper inflates last
rotate: null  # a random rotation of the anomalies after each analysis; null: with auto inflation
initial_variance: ${model.suggested.initial_variance}  # of each component
balanced_start: true  # put the initial members on g = 0, Gv = 0
process_noise: 0.0  # variance added to the velocities, or to an ode's components, for each unit of time
