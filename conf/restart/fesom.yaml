# FESOM 2's output files, with its fesom.mesh.diag.nc; z is the depth, in m
name: fesom
grid: [fesom.mesh.diag.nc]
record: -1
time: null
fields:
  nod2, elem: {lon: lon, lat: lat}  # an element lies amid its nodes
  nz1: {z: nz1}
  nz: {z: nz}
  # Below the sea floor the files hold 0. The mesh gives the floor as a negative height.
  nod2 & nz1: {mask: 'max(-zbar_n_bottom - nz1, 0)'}
  elem & nz1: {mask: 'max(-zbar_e_bottom - nz1, 0)'}
  nod2 & nz: {mask: 'max(0.001 - zbar_n_bottom - nz, 0)'}
  salt: {min: 0}
# The files do not say whether u and v are on the rotated grid, so there are no outputs east and north.
outputs:
  temperature: temp
