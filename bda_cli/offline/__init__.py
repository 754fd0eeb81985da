"""One analysis of members that another program has written to disk.

Every value has a place, which its file or the user states. `members` and `netcdf` read the files, and
`fields` finds the places. The values go to a `store`, from which `observed` predicts the observations and
`tiles` are analysed. `problem` gathers the input, `analysis` does the work, and `writing` makes the copies.
"""
