"""Systems that are ready to compute with, and the geometry of their slow manifolds."""

from bda_cli.dynamics.layout import Layout
from bda_cli.dynamics.mechanical import MechanicalSystem
from bda_cli.dynamics.system import System

__all__ = ["Layout", "MechanicalSystem", "System"]
