# NEMO's output and restart files, with its mesh_mask.nc; z is the depth, in m
name: nemo
grid: [mesh_mask.nc]
record: -1
time: null
fields:
  x*: {lon: glamt, lat: gphit, mask: tmask}
  nav_lev: {z: [gdept_0, gdept_1d]}
  depthu: &u {lon: glamu, lat: gphiu, mask: umask}
  depthv: &v {lon: glamv, lat: gphiv, mask: vmask}
  # The dimensions of a restart file, and those of surface fields, do not tell where a variable lies.
  u[nb], u[nb]_b, u[nb]2_*, u[nb]_e, ubb_e, ssu*, uos, utau*, sozotaux, ubar, u_ice, e3u*: *u
  v[nb], v[nb]_b, v[nb]2_*, v[nb]_e, vbb_e, ssv*, vos, vtau*, sometauy, vbar, v_ice, e3v*: *v
  soce, so, vosaline, s[nb]: {min: 0}
outputs:
  temperature: [toce, thetao, votemper, tn]
  east:
    - uoce*cos(grid_angle) - voce*sin(grid_angle)
    - uo*cos(grid_angle) - vo*sin(grid_angle)
    - vozocrtx*cos(grid_angle) - vomecrty*sin(grid_angle)
    - un*cos(grid_angle) - vn*sin(grid_angle)
  north:
    - uoce*sin(grid_angle) + voce*cos(grid_angle)
    - uo*sin(grid_angle) + vo*cos(grid_angle)
    - vozocrtx*sin(grid_angle) + vomecrty*cos(grid_angle)
    - un*sin(grid_angle) + vn*cos(grid_angle)
