# The penalty, on relations learned from the members; for any fields on a grid
name: learned
weight: 0.02  # of a relation that is broken by its own spread
floor: 1.0e-6  # the least variance of a relation, as a share of that of a value
modes: 4  # the vertical modes that are balanced
fields: null  # those that take part; null: all
