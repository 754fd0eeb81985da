# The regularised particle filter
name: particle
members: 800  # m
inflation: ${bda.default:1.0}  # must stay 1 or auto: the jitter does its work
inflate_before_balance: null  # null: before, but for learned balance. The paper inflates last
rotate: null  # must not be true
initial_variance: ${model.suggested.initial_variance}  # of each component
balanced_start: true  # put the initial members on g = 0, Gv = 0
process_noise: 0.0  # variance added to the velocities, or to an ode's components, for each unit of time
resample_below: 0.2  # resample when the effective size falls below this share of m
jitter: 0.9  # the factor on the bandwidth of the noise on duplicates
