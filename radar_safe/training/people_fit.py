"""Fitting the people model's networks, by L-BFGS on all examples at once. It needs no PyTorch."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from radar_safe.ranging.people.evidence import CIRCUMSTANCES, COLUMNS, FAVOURABLE
from radar_safe.ranging.people.model import Network, probability

# From a network's outputs `(example, output)` to each example's loss `(example,)` and its slope `(example, output)`.
Loss = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def log_loss(is_person: np.ndarray) -> Loss:
    """Its least value lies at the true probability, so the fitted confidence is calibrated."""

    def loss(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_odds = outputs[:, 0]
        return np.logaddexp(0, log_odds) - is_person * log_odds, (probability(log_odds) - is_person)[:, None]

    return loss


def monotone_signs(decision: Network) -> Network:
    """The signs that keep each kind of evidence on its own side, even in rooms unlike any that were fitted.

    Each hidden unit is then a soft rule. It can only lower the log-odds, and it grows with evidence against a person.
    """
    against = [-1 if name in FAVOURABLE else 0 if name in CIRCUMSTANCES else 1 for name in COLUMNS]
    units = np.ones(len(decision.output) - 1)
    return replace(decision, hidden=np.outer([*against, 0], units), output=np.append(-units, 0)[:, None])


def fit_network(
    start: Network,
    inputs: np.ndarray,
    weight: np.ndarray,
    loss: Loss,
    stiffness: float,
    steps: int,
    anchor: Network,
    signs: Network | None = None,
) -> Network:
    """The network of least weighted `loss` plus `stiffness` times half its squared distance from `anchor`.

    Where `signs` are not 0, the weights keep them.
    """
    standard, weight = start.standardise(inputs).astype(np.float32), weight.astype(np.float32)
    anchored, total = _flat(anchor), weight.sum()

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        network = _with(start, values.astype(np.float32))
        units = network.units(standard)
        losses, slope = loss(units @ network.output[:-1] + network.output[-1])
        slope = (slope * weight[:, None]).astype(np.float32)
        unit_slope = (slope @ network.output[:-1].T) * (units > 0)
        hidden, output = (np.vstack([x.T @ dy, dy.sum(axis=0)]) for x, dy in ((standard, unit_slope), (units, slope)))
        away = values - anchored
        value = losses.astype(float) @ weight + stiffness * (away @ away) / 2
        return value / total, (_flat(replace(start, hidden=hidden, output=output)) + stiffness * away) / total

    options = {"maxiter": steps, "ftol": 0, "gtol": 0}
    sign = 0 * anchored if signs is None else _flat(signs)
    bounds = Bounds(np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf))
    return _with(
        start, minimize(objective, _flat(start), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    )


def _flat(network: Network) -> np.ndarray:
    return np.concatenate([network.hidden.ravel(), network.output.ravel()]).astype(float)


def _with(network: Network, values: np.ndarray) -> Network:
    hidden, output = np.split(values, [network.hidden.size])
    return replace(network, hidden=hidden.reshape(network.hidden.shape), output=output.reshape(network.output.shape))
