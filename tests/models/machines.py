"""One forced and damped pendulum, in angles and with springs."""

import numpy as np

from bda_cli.models import Lagrangian, PendulumChain

ARMS = Lagrangian(
    coordinates=["a", "b"],
    parameters={"c": 0.4, "F": 2},
    define={
        "u": "cos(a)*a_dot + cos(b)*b_dot",
        "w": "sin(a)*a_dot + sin(b)*b_dot",
        "T": "(a_dot^2 + u^2 + w^2)/2",
        "V": "-9.81*(2*cos(a) + cos(b))",
    },
    kinetic="T",
    potential="V",
    dissipation="c*(u^2 + w^2)/2",
    forces={"a": "F*sin(3*t)*cos(a)"},
    outputs={"x2": "sin(a) + sin(b)", "y2": "-cos(a) - cos(b)", "energy": "T + V"},
    q0=[np.pi / 2, np.pi / 2],
)
SPRINGS = PendulumChain(size=2, dissipation="0.4*(x2_dot^2 + y2_dot^2)/2", forces={"x1": "2*sin(3*t)"})
