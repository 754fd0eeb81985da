"""The numbers by which a fit's optimiser stops."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    # Standard errors. An optimum is reached when the next step would be shorter.
    precision: float = 0.01
    # The same, where no step gains anything. That is so at a kink, as from an event or an abs().
    at_a_kink: float = 0.77
    # Passes over the data, from one start.
    passes: int = 100
    # The same for the user's own guess, on a record so short that passes cost next to nothing. A narrow
    # curved valley needs them.
    patient_passes: int = 3000
    # Values, in such a record.
    short: int = 1000
    # The information on an unknown, over its whole size, below which its slope is mere rounding.
    unfelt: float = 1e-10
    # The least singular value of a Jacobian with unit columns that differences can show.
    flat: float = 1e-6


RULES = Rules()
