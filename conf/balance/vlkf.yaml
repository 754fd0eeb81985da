# The variance-limiting filter: no more imbalance than a free run has
name: vlkf
