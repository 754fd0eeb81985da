# ROMS's history and restart files; z is the depth, in m
name: roms
grid: []
record: -1
time: null
fields:
  xi_rho: {lon: lon_rho, lat: lat_rho, z: [-zeta, 0], mask: [mask_rho, 1]}
  xi_u: {lon: lon_u, lat: lat_u, z: [-zeta, 0], mask: [mask_u, mask_rho, 1]}
  eta_v: {lon: lon_v, lat: lat_v, z: [-zeta, 0], mask: [mask_v, mask_rho, 1]}
  # The first term is the vertical transform 1, and the second the transform 2.
  s_rho:
    z: >-
      (Vtransform - 2)*(zeta + (1 + zeta/h)*(hc*s_rho + (h - hc)*Cs_r))
      + (1 - Vtransform)*(zeta + (zeta + h)*(hc*s_rho + h*Cs_r)/(hc + h))
  s_w:
    z: >-
      (Vtransform - 2)*(zeta + (1 + zeta/h)*(hc*s_w + (h - hc)*Cs_w))
      + (1 - Vtransform)*(zeta + (zeta + h)*(hc*s_w + h*Cs_w)/(hc + h))
  salt: {min: 0}
outputs:
  temperature: temp
  east: [u*cos(angle) - v*sin(angle), u*cos(grid_angle) - v*sin(grid_angle)]
  north: [u*sin(angle) + v*cos(angle), u*sin(grid_angle) + v*cos(grid_angle)]
