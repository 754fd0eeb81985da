# The local ensemble transform Kalman filter
name: letkf
members: ${model.suggested.members}  # m
inflation: ${model.suggested.inflation}  # the factor on the anomalies after each analysis; or auto
inflate_before_balance: null  # null: before, but for learned balance. The paper inflates last
rotate: ${model.suggested.rotate}  # a random rotation of the anomalies after each analysis
initial_variance: ${model.suggested.initial_variance}  # of each component
balanced_start: true  # put the initial members on g = 0, Gv = 0
process_noise: 0.0  # variance added to the velocities, or to an ode's components, for each unit of time
half_width: ${model.suggested.half_width}  # of the Gaspari–Cohn taper, in masses or cells
