# Restart files that follow the CF conventions, or that state nothing
name: cf
grid: []  # files with coordinates and masks that the members lack
record: -1  # of several times in a file
time: null  # their dimension, if the files do not say
fields: {}  # by variable or dimension, as u: {lon: glamu, lat: gphiu, z: depth, mask: umask, min: -5, max: 5}
outputs: {}  # what else can be observed, as east: u*cos(angle) - v*sin(angle)
