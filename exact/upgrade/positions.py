"""The grid of positions. A position gives each class's net stock: its stock less its backlog."""

import math

import numpy as np

from capenvs.upgrade.model import Upgrading


def grid_shape(model: Upgrading) -> tuple[int, ...]:
    return tuple((model.upgrade_limits + model.limits + 1).tolist())


class Positions:
    """Every position, numbered so that an arrival or an upgrade never leads to a higher number.

    Queues are cut at the total stock that could serve them, since further customers change no
    decision. `net_stock` and `stock` have a row for each position. `upgrades[kind]` gives, by
    position, the product that would serve one of that class and the position after; -1 if none.
    """

    def __init__(self, model: Upgrading) -> None:
        self.steps = model.steps
        self.low, self.high = -model.upgrade_limits, model.limits
        self.shape = grid_shape(model)
        self.strides = np.array(
            [math.prod(self.shape[kind + 1 :]) for kind in range(model.classes)]
        )
        numbers = np.arange(math.prod(self.shape))[:, None]
        self.net_stock = (numbers // self.strides % self.shape + self.low).astype(np.int32)
        self.stock = np.maximum(self.net_stock, 0)
        self.upgrades = {kind: self._after_upgrade(kind) for kind in range(1, model.classes)}

    def index(self, net_stock: np.ndarray) -> np.ndarray:
        """The number of each position, with long queues cut."""
        return (np.clip(net_stock, self.low, self.high) - self.low) @ self.strides

    def moved_by_arrival(self) -> np.ndarray:
        """By class and position, whether a customer lowers the number by that class's stride."""
        return np.ascontiguousarray((self.net_stock > self.low).T)

    def _after_upgrade(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        source = np.full(len(self.net_stock), -1)
        for product in range(max(kind - self.steps, 0), kind):
            source[(self.net_stock[:, product] > 0) & (self.net_stock[:, kind] < 0)] = product
        moved = np.arange(len(source)) - self.strides[source] + self.strides[kind]
        return source, np.where(source >= 0, moved, -1)
