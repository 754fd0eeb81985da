# @package _global_
# Your own measurements, from a data file
observations:
  name: file
  path: ???  # the file
  variance: ${model.suggested.variance}  # R: one number, a list, or a mapping by component
  components: null  # which to use; null: all that the file has
  columns: {}  # as x1: {column: 4, offset: 0.0, scale: 1.0}; not needed for a column named x1
  time_column: null  # a name, or a position from 1; null: the column named t or time
  rate: null  # rows or frames a second, where there are no times
  every: 1  # assimilate every Nth row
  start: auto  # auto: model.q0 unless the data reject it; model: as given; file: as a mere guess
  delimiter: null  # comma, semicolon, tab, bar or whitespace; null: detected
  decimal: null  # point or comma; null: detected
  encoding: null  # such as cp1251; null: detected
  dataset: null  # the sheet, group or variable
  time_unit: null  # the model's: s, ms, min, h, day or year; null: s
  hold: previous  # inputs between rows: previous or linear
  missing: null  # codes for a missing value, as -9999
duration: null  # of the run; null: the whole file
