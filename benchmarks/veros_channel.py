"""Learned balance in the ocean model Veros, cycled through its own restart files. Prints a Markdown table.

    python veros_channel.py FOLDER HALF_WIDTH_KM [SEED...]

The ocean is an eddying channel with a free surface, an island, a cape and a stepped ridge. FOLDER keeps its
spun-up states for the next call. The script needs `pip install veros`.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import numpy as np
import veros

import bda_cli as bda
from bda_cli.reproduce.findings import markdown

veros.runtime_settings.update(linear_solver="scipy")
veros.logger.disable("veros")

NX = 32
NY = 24
CELL = 25e3  # metres
THICKNESS = np.array([500.0, 400, 300, 300, 250, 250])  # from the floor up
HALO = 2  # cells on each side of Veros's arrays
DAY = 48  # steps
MEMBERS = 12
STATES = 18  # four days apart, from which a seed draws its truth and its members
CYCLES = 12  # of half a day
STATIONS = 60
ERRORS = {"temp": 0.1, "psi": 0.1}  # psi is the surface pressure over the density: 1 cm of sea level

METHODS = "filter=letkf", "filter.relaxation=0.7", "observations.outliers=keep"

RESTART = """
restart:
  grid: [{grid}]
  time: phony_dim_3
  fields:
    core/*: {{x: xt, y: yt, mask: maskT}}
    temp: {{z: zt}}
    u: {{x: xu, z: zt, mask: maskU}}
    v: {{y: yu, z: zt, mask: maskV}}
"""


class Channel(veros.VerosSetup):
    @veros.veros_routine
    def set_parameter(self, state):
        state.settings.update(
            nx=NX,
            ny=NY,
            nz=len(THICKNESS),
            dt_mom=86400 / DAY,
            dt_tracer=86400 / DAY,
            enable_cyclic_x=True,
            enable_streamfunction=False,
            enable_biharmonic_friction=True,
            A_hbi=CELL**4 / (48 * 86400),
            enable_superbee_advection=True,
            enable_explicit_vert_friction=True,
            enable_bottom_friction=True,
            r_bot=2e-6,
            kappaH_0=1e-5,
            kappaM_0=1e-4,
            eq_of_state_type=1,
            enable_conserve_energy=False,
            enable_tempsalt_sources=True,
            restart_output_filename=None,
        )

    @veros.veros_routine
    def set_grid(self, state):
        vs = state.variables
        vs.dxt = np.full_like(vs.dxt, CELL)
        vs.dyt = np.full_like(vs.dyt, CELL)
        vs.dzt = THICKNESS.copy()

    @veros.veros_routine
    def set_coriolis(self, state):
        vs = state.variables
        vs.coriolis_t = np.zeros_like(vs.coriolis_t) + 1e-4 + 1.5e-11 * vs.yt

    @veros.veros_routine
    def set_topography(self, state):
        i, j = np.indices(state.variables.kbot.shape) - HALO
        i %= NX
        lowest_wet = np.select([abs(i - 24) < 2, abs(i - 24) < 5], [3, 2], 1)
        island = (abs(i - 8) < 2) & (abs(j - 6) < 2)
        cape = (abs(i - 16) < 3) & (j > 19)
        state.variables.kbot = np.where(island | cape, 0, lowest_wet)

    @veros.veros_routine
    def set_initial_conditions(self, state):
        vs = state.variables
        front = np.tanh((vs.yt[:, None] - 3e5) / 1.5e5)
        self.climate = (10 + (1 + vs.zt / 2000) * (16 - 5 * front)) * vs.maskT
        vs.temp = np.zeros_like(vs.temp) + self.climate[..., None]
        vs.salt = np.zeros_like(vs.salt) + 35 * vs.maskT[..., None]

    @veros.veros_routine
    def set_forcing(self, state):
        vs = state.variables
        vs.temp_source = (self.climate - vs.temp[..., vs.tau]) / (40 * 86400)

    @veros.veros_routine
    def set_diagnostics(self, state):
        state.diagnostics.clear()

    @veros.veros_routine
    def after_timestep(self, state):
        pass


def run(model, source, target, steps):
    """From one restart file to another. Returns the fields at the end, without their halo."""
    from veros import restart

    state = model.state
    if source:
        with state.settings.unlock():
            state.settings.restart_input_filename = str(source)
        restart.read_restart(state)
        renew_diagnostics(state)
    for _ in range(steps):
        model.step(state)
    vs = state.variables
    with vs.unlock(), state.settings.unlock():
        vs.time = 0.0  # the forcing is steady, so the states of one long run can be members of one time
        target.unlink(missing_ok=True)
        state.settings.restart_output_filename = str(target)
        restart.write_restart(state, force=True)
        state.settings.restart_output_filename = None
    inner = np.s_[HALO:-HALO, HALO:-HALO, ..., vs.tau]
    return {name: np.array(getattr(vs, name)[inner]) for name in ("temp", "u", "psi", "w")}


@veros.veros_routine
def renew_diagnostics(state):
    """Veros reads the density and w from the file, but they must follow from the analysed fields."""
    from veros.core import momentum, thermodynamics

    vs = state.variables
    vs.update(thermodynamics.calc_eq_of_state(state, vs.tau))
    following = vs.taup1
    vs.taup1 = vs.tau
    momentum.vertical_velocity(state)
    vs.taup1 = following


def spin_up(model, folder):
    """Write the grid, its description and the states."""
    vs = model.state.variables
    folder.mkdir(parents=True)
    xt = vs.xt[HALO] + CELL * (np.arange(len(vs.xt)) - HALO)  # which runs on through the halo
    grid = {"xt": xt, "xu": xt + CELL / 2}
    with netCDF4.Dataset(folder / "grid.nc", "w") as file:
        for axis, size in zip("xyz", vs.maskT.shape, strict=True):
            file.createDimension(axis, size)
        for name in ("xt", "xu", "yt", "yu", "zt", "maskT", "maskU", "maskV"):
            axes = "xyz" if name.startswith("mask") else name[0]
            file.createVariable(name, float, tuple(axes))[:] = grid.get(name, getattr(vs, name))
    (folder / "veros.yaml").write_text(RESTART.format(grid=folder / "grid.nc"))
    for number in range(STATES):
        run(model, None, folder / f"state_{number}.h5", DAY * (4 if number else 80))


def observe(model, truth, path, rng):
    """The temperature at two depths and the sea level, at random stations."""
    vs = model.state.variables
    i, j = rng.permutation(np.argwhere(truth["temp"][..., -1] != 0))[:STATIONS].T
    lines = ["x,y,z,field,value,std"]
    for field, level in (("temp", -1), ("temp", -3), ("psi", None)):
        exact = truth[field][i, j] if level is None else truth[field][i, j, level]
        z = "" if level is None else vs.zt[level]
        values = rng.normal(exact, ERRORS[field])
        for x, y, value in zip(vs.xt[HALO + i], vs.yt[HALO + j], values, strict=True):
            lines.append(f"{x},{y},{z},{field},{value},{ERRORS[field]}")
    path.write_text("\n".join(lines))


def twin(model, folder, scratch, keys, seed):
    """The forecast errors of the mean over the second half, and the members' w over the truth's."""
    rng = np.random.default_rng(seed)
    files = [scratch / "truth.h5", *(scratch / f"member_{i:02}.h5" for i in range(MEMBERS))]
    for file, number in zip(files, rng.permutation(STATES), strict=False):
        shutil.copy(folder / f"state_{number}.h5", file)
    sources = files
    scores = []
    for _ in range(CYCLES):
        truth, *members = (run(model, *pair, DAY // 2) for pair in zip(sources, files, strict=True))
        errors = [np.mean([each[name] for each in members], axis=0) - truth[name] for name in truth]
        waves = np.std([each["w"] for each in members]) / truth["w"].std()
        scores.append([*(np.sqrt(np.mean(each**2)) for each in errors), waves])
        observe(model, truth, scratch / "obs.csv", rng)
        analysis = bda.analyse(
            *keys,
            f"restart.record={int(model.state.variables.tau)}",
            members=files[1:],
            observations=scratch / "obs.csv",
            out=scratch / "analysed",
            config=folder / "veros.yaml",
            fields=["temp", "u", "v", "psi"],
            period={"x": NX * CELL},
        )
        sources = [files[0], *analysis.files]
    return np.mean(scores[CYCLES // 2 :], axis=0)


def main(folder, half_width, *seeds):
    folder = Path(folder).resolve()
    model = Channel()
    model.setup()
    if not folder.exists():
        spin_up(model, folder)
    keys = *METHODS, f"filter.half_width={1e3 * float(half_width)}"
    table = [["balance", "Seed", "temp", "u", "psi", "w", "The members' w over the truth's"]]
    for seed in map(int, seeds or "012"):
        for balance in ("none", "learned"):
            with TemporaryDirectory() as scratch:
                scores = twin(model, folder, Path(scratch), (*keys, f"balance={balance}"), seed)
            table.append([balance, str(seed), *(f"{each:.3g}" for each in scores)])
            print(*table[-1], file=sys.stderr)
    print(markdown(table))


if __name__ == "__main__":
    main(*sys.argv[1:])
