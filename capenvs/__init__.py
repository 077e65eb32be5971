"""Gymnasium environments for capacity decisions under uncertain demand.

Importing the package registers its environments. Everything heavy loads at the first `gym.make`.
"""

from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

from capenvs.limits import LimitError
from capenvs.lookup import resolve as _resolve
from capenvs.registry import ids, register

if TYPE_CHECKING:
    from capenvs.fields import Field
    from capenvs.jit import kernel
    from capenvs.model import Kernels, Model
    from capenvs.parameters import Parameters
    from capenvs.wrappers import FlattenActions

__all__ = [
    "Field",
    "FlattenActions",
    "Kernels",
    "LimitError",
    "Model",
    "Parameters",
    "ids",
    "kernel",
    "register",
]
__version__ = "0.1.0"

_LAZY = {
    "Field": "fields",
    "FlattenActions": "wrappers",
    "Kernels": "model",
    "Model": "model",
    "Parameters": "parameters",
    "kernel": "jit",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'capenvs' has no attribute {name!r}")
    return _resolve(f"capenvs.{_LAZY[name]}:{name}")


register("SingleAdjust-v0", "capenvs.adjust.model:SingleAdjust")
register("MultiAdjust-v0", "capenvs.adjust.model:MultiAdjust")
register("HurdleAdjust-v0", "capenvs.adjust.model:HurdleAdjust")
for _family, _names in {
    "upgrade": ["Upgrade", "UpgradeReplenish"],
    "pricing": ["PriceInventory", "Markdown"],
    "two_resource": ["TwoResource"],
    "flex": ["FlexInvest"],
    "swap": ["Swap", "SwapDynamic"],
}.items():
    if _Path(__file__).with_name(_family).joinpath("model.py").exists():
        for _name in _names:
            register(f"{_name}-v0", f"capenvs.{_family}.model:{_name}")
