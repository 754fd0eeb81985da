# No balancing: the plain filter
name: none
