"""The formulas in plain NumPy, for one state at a time. Nothing here comes from the package."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve


@dataclass
class Chain:
    lengths: tuple = (1.0, 1.0)
    stiffness: tuple = (1.0, 0.04)
    masses: tuple = (1.0, 1.0)
    dimensions: int = 2
    epsilon: float = 0.001
    gravity: float = 9.81

    def __post_init__(self):
        self.L = len(self.lengths)
        self.M, self.K = np.repeat(self.masses, self.dimensions), np.array(self.stiffness)
        self.weight = self.gravity * self.M * np.tile(np.eye(self.dimensions)[-1], self.L)
        self.differences = np.eye(self.L) - np.eye(self.L, k=-1)

    def links(self, q):
        return self.differences @ q.reshape(self.L, -1)

    def g(self, q):
        return np.linalg.norm(self.links(q), axis=1) - self.lengths

    def G(self, q):
        directions = self.links(q) / np.linalg.norm(self.links(q), axis=1, keepdims=True)
        return np.einsum("ij,id->ijd", self.differences, directions).reshape(self.L, -1)

    def P(self, q):
        G = self.G(q)
        return G.T @ np.linalg.solve(G / self.M @ G.T, G / self.M)

    def multiplier(self, q, p):
        G, v = self.G(q), p / self.M
        c = (np.sum(self.links(v) ** 2, axis=1) - (G @ v) ** 2) / (self.g(q) + self.lengths)
        return np.linalg.solve(G / self.M @ G.T * self.K, c - G / self.M @ self.weight)

    def energies(self, q, p):
        """H_osc and H."""
        elastic, normal = self.K @ self.g(q) ** 2 / (2 * self.epsilon**2), self.P(q) @ p
        return normal / self.M @ normal / 2 + elastic, p / self.M @ p / 2 + elastic + self.weight @ q

    def step(self, state, h, alpha):
        """The blended step, with the multiplier from MINPACK's hybrd."""
        q, p = np.split(state, 2)
        q = q + h / 2 * p / self.M
        force = self.G(q).T * self.K

        def hidden(multiplier):
            v = (p - h * self.weight - h * force @ multiplier) / self.M
            return self.G(q + h / 2 * v) @ v

        multiplier = fsolve(hidden, np.zeros(self.L), xtol=1e-13, full_output=True)[0]
        p = p - h * self.weight - h * force @ (alpha * self.g(q) / self.epsilon**2 + (1 - alpha) * multiplier)
        return np.concatenate([q + h / 2 * p / self.M, p])

    def states(self, rng, count, stretch=0.01, speed=1.0):
        """Random states whose links are off their lengths by about `stretch`."""
        links = rng.standard_normal((count, self.L, self.dimensions))
        lengths = self.lengths + stretch * rng.standard_normal((count, self.L))
        links *= (lengths / np.linalg.norm(links, axis=2))[..., None]
        q = links.cumsum(axis=1).reshape(count, -1)
        return np.hstack([q, speed * rng.standard_normal(q.shape)])


CHAINS = {
    "paper": Chain(),
    "single": Chain((1.5,), (2.0,), (3.0,)),
    "spatial": Chain((1.0, 0.5, 2.0, 0.7), (1.0, 0.3, 0.5, 0.2), (2.0, 1.0, 0.5, 3.0), 3, 0.002, 4.0),
}


def settings(chain):
    """The chain as the keys of a model."""
    keys = ("lengths", "stiffness", "masses", "dimensions", "epsilon", "gravity")
    return {key: getattr(chain, key) for key in keys}


def kalman(mean, covariance, H, value, variance):
    gain = covariance @ H.T @ np.linalg.inv(H @ covariance @ H.T + np.diag(variance))
    return mean + gain @ (value - H @ mean), covariance - gain @ H @ covariance


def differences(function, x, h=1e-6):
    """The Jacobian, by central differences."""
    return np.transpose([(function(x + h * e) - function(x - h * e)) / (2 * h) for e in np.eye(len(x))])
