"""Fitting parameters, the start and noise levels to recordings, by maximum likelihood."""
