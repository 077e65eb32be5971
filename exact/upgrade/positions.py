"""The grid of net positions: each class's stock less its backlog."""

import math

import numpy as np

from capenvs.upgrade.model import Upgrading


def grid_shape(model: Upgrading) -> tuple[int, ...]:
    return tuple((model.upgrade_limits + model.limits + 1).tolist())


class Positions:
    """Every position, numbered so that an arrival or an upgrade never leads to a higher number.

    A queue longer than all the stock that could serve it is as good as endless, and is cut there.
    """

    def __init__(self, model: Upgrading) -> None:
        self.steps = model.steps
        self.low, self.high = -model.upgrade_limits, model.limits
        self.shape = grid_shape(model)
        self.strides = np.array(
            [math.prod(self.shape[kind + 1 :]) for kind in range(model.classes)]
        )
        numbers = np.arange(math.prod(self.shape))[:, None]
        self.nets = (numbers // self.strides % self.shape + self.low).astype(np.int32)
        self.stock = np.maximum(self.nets, 0)

    def index(self, nets: np.ndarray) -> np.ndarray:
        return (np.clip(nets, self.low, self.high) - self.low) @ self.strides

    def after_arrival(self) -> np.ndarray:
        """Where each position goes when a customer of each class comes."""
        return np.arange(len(self.nets))[:, None] - self.strides * (self.nets > self.low)

    def after_upgrade(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """The product that would serve one of this class, and the position after; -1 if none."""
        source = np.full(len(self.nets), -1)
        for product in range(max(kind - self.steps, 0), kind):
            source[(self.nets[:, product] > 0) & (self.nets[:, kind] < 0)] = product
        moved = np.arange(len(source)) - self.strides[source] + self.strides[kind]
        return source, np.where(source >= 0, moved, -1)
