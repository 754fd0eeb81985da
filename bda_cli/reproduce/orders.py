"""Orders of convergence, against SciPy's solutions of the differential equations themselves."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from bda_cli.common.arrays import Array
from bda_cli.integrators import Damped, Propagator, Rattle, Tangential, Verlet
from bda_cli.models import PendulumChain
from bda_cli.plots.style import drawing, legend_below
from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import Lab

DURATION = 0.5
DAMPING = 20.0
GRAVITY = np.array([0, 9.81, 0, 9.81])
MODEL = PendulumChain(stiffness=(1.0, 0.04), epsilon=0.02)
SPRING = np.array([1.0, 0.04]) / 0.02**2
STEPS = 0.001 / 2.0 ** np.arange(5)
_LINKS = np.array([[1.0, 0], [-1, 1]])  # from the masses' positions to the links' vectors


def _geometry(q: Array) -> tuple[Array, Array]:
    """The links' lengths, and G."""
    links = _LINKS @ q.reshape(2, 2)
    lengths = np.linalg.norm(links, axis=1)
    return lengths, (_LINKS[:, :, None] * (links / lengths[:, None])[:, None]).reshape(2, 4)


def _stiff(damping: float) -> Callable[[Array, Array], Array]:
    def force(q: Array, p: Array) -> Array:
        lengths, G = _geometry(q)
        return np.asarray(-(SPRING * (lengths - 1) + damping * np.linalg.solve(G @ G.T, G @ p)) @ G - GRAVITY)

    return force


def _rigid(q: Array, p: Array) -> Array:
    lengths, G = _geometry(q)
    curvature = (np.sum((_LINKS @ p.reshape(2, 2)) ** 2, axis=1) - (G @ p) ** 2) / lengths
    return np.asarray(-np.linalg.solve(G @ G.T, curvature - G @ GRAVITY) @ G - GRAVITY)


def _exact(force: Callable[[Array, Array], Array], start: Array) -> Array:
    def rate(time: float, z: Array) -> Array:
        return np.concatenate([z[4:], force(z[:4], z[4:])])

    return np.asarray(solve_ivp(rate, (0, DURATION), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1])


def study(lab: Lab) -> Finding:
    system = MODEL.build()
    claims = []
    figure_path = lab.out / "orders.png"
    with drawing(figure_path, 11, 3.6) as figure:
        for axes, (name, integrator, force) in zip(
            figure.subplots(1, 4, sharey=True),
            (
                ("Verlet", Verlet(), _stiff(0)),
                ("The tangential step", Tangential(), _rigid),
                ("The damped step", Damped(damping=DAMPING), _stiff(DAMPING)),
                ("RATTLE", Rattle(), _rigid),
            ),
            strict=True,
        ):
            propagator = Propagator(system, integrator)
            exact = _exact(force, system.start)
            ends = np.vstack([propagator.step(system.start[None], round(DURATION / h), h) for h in STEPS])
            errors = dict(zip("qp", np.linalg.norm((ends - exact).reshape(-1, 2, 4), axis=2).T, strict=True))
            if isinstance(integrator, Tangential):
                errors["g"] = system.energetics(ends).residual
            for part, error in errors.items():
                axes.loglog(STEPS, error, "o-", label=f"error in {part}")
            orders = np.array([np.polyfit(np.log(STEPS), np.log(error), 1)[0] for error in errors.values()])
            published = f"{integrator.order}, within 0.1"
            if integrator.order == 1:
                published += " (the paper misprints 2 for q)"
            ours = ", ".join(f"{order:.2f}" for order in orders)
            claims.append(
                claim(
                    f"{name}: order in {', '.join(errors)}",
                    published,
                    ours,
                    all(abs(orders - integrator.order) <= 0.1),
                )
            )
            axes.set(title=name, xlabel="step h")
        figure.supylabel("error at time 0.5", fontsize="medium")
        legend_below(figure)
    return Finding(
        method="The double pendulum with ε = 0.02, from the paper's start to time 0.5. The references are"
        " DOP853 solutions of the stiff system, the rigid limit and the damped system with d = 20.",
        claims=claims,
        figures=[figure_path],
    )
