"""Words and symbols for the keys and the scores, as a paper would label its axes and its tables."""

import re

_KEYS = {
    "balance": "balancing method",
    "balance.window": "window, as a share of the interval",
    "balance.gamma": "share of the imbalance kept, γ",
    "balance.weight": "penalty weight ℓ",
    "balance.cutoff": "cut-off period",
    "balance.stride": "steps between the parts",
    "filter.members": "ensemble size m",
    "filter.inflation": "inflation ρ",
    "filter.half_width": "localisation half-width",
    "filter.lag": "lag, in observations",
    "filter.background": "scale of the background covariance B",
    "filter.process_noise": "process noise Q",
    "integrator.dt": "time step h",
    "model.epsilon": "ratio of time scales ε",
    "model.size": "model size",
    "observations.interval": "observation interval Δt",
    "observations.variance": "observation error variance R",
    "observations.count": "observations at each time",
}
_SCORES = {
    "trmse_q": "TRMSE of the positions q",
    "trmse_p_tangential": "TRMSE of the tangential momenta",
    "rmse": "RMSE",
    "crps": "CRPS",
    "residual": "imbalance ‖r‖",
    "innovation_rms": "rms innovation",
    "log_likelihood": "log-likelihood",
    "lost_fraction": "share of forecasts that lost track",
    "seconds": "run time (s)",
}


def of_key(key: str) -> str:
    """A key without words of its own loses its group. A user's own name for something stays as it is."""
    group, _, name = key.rpartition(".")
    if group.endswith("parameters"):
        return f"true {name}" if group.startswith("truth") else name
    words = f"true {name}" if group == "truth" else name
    return _KEYS.get(key) or words.replace("_", " ")


def of_score(score: str) -> str:
    stage, lead, name = re.fullmatch(r"(?:(forecast|analysis)_|lead_(\d+)_)?(.*)", score, re.S).groups()  # type: ignore[union-attr]
    words = f"RMSE of {name[5:]}" if name.startswith("rmse_") else _SCORES.get(name, name.replace("_", " "))
    words = f"{stage} {words}" if stage else words
    return f"{words} at lead {lead}" if lead else words
