# A run on a tiny file, which times the start
defaults:
  - override /model: elastic_pendulum
  - override /observations: file
observations:
  path: swing.csv
  variance: 2.5e-5
