# WRF's wrfout, wrfinput and wrfrst files; z is the height above sea level, in m
name: wrf
grid: []
record: -1
time: null
fields:
  west_east: {lon: XLONG, lat: XLAT, z: [HGT, 0]}
  west_east_stag: {lon: XLONG_U, lat: XLAT_U, z: [HGT, 0]}
  south_north_stag: {lon: XLONG_V, lat: XLAT_V}
  bottom_top*: {z: [(PH + PHB)/9.81, (PH_2 + PHB)/9.81]}
  Q[VCRISGHN2]*: {min: 0}  # mixing ratios and number concentrations
outputs:
  temperature:  # in K, from the potential temperature less 300 K
    - (T + 300)*((P + PB)/100000)^(2/7)
  east: [U*cos(grid_angle) - V*sin(grid_angle), U_2*cos(grid_angle) - V_2*sin(grid_angle)]
  north: [U*sin(grid_angle) + V*cos(grid_angle), U_2*sin(grid_angle) + V_2*cos(grid_angle)]
