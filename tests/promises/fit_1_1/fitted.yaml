# The fitted model and noise. Run it with: bda run --config fitted.yaml
model:
  name: ode
  q0: [90.0]
  define: {}
  inputs: []
  outputs: {}
  output_locations: {}
  angles: []
  coordinates: [temperature]
  parameters:
    k: 0.08965130244673065
    room: 21.938123923894306
  locations: null
  rates: [-k*(temperature - room)]
  positive: []
  relations: []
  fast: []
integrator:
  name: rk4
  dt: auto
filter:
  name: ukf
  process_noise:
    temperature: 0.0
  initial_variance: auto
  balanced_start: true
balance:
  name: none
observations:
  name: file
  path: /tmp/p/cooling.csv
  dataset: null
  time_column: null
  rate: null
  time_unit: min
  clock_unit: null
  date_order: null
  duplicates: null
  segment: null
  missing: null
  delimiter: null
  decimal: null
  encoding: null
  variance:
    temperature: 0.11697780208331682
  covariance: null
  components: null
  outliers: null
  columns: {}
  every: 1
  start: file
  hold: previous
duration: null
burn_in: null
seed: 0
smooth: true
horizon: 20.0
output:
  series: true
  ensemble: auto
  every: null
