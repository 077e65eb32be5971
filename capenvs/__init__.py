"""Gymnasium environments for capacity decisions under uncertain demand.

Importing the package registers its environments. Everything heavy loads at the first `gym.make`.
"""

from typing import TYPE_CHECKING, Any

from capenvs.common.lazy import subpackage as _subpackage
from capenvs.common.limits import LimitError
from capenvs.common.lookup import resolve as _resolve
from capenvs.registry import ids, register
from capenvs.registry import register_suite as _register_suite
from capenvs.tasks import Task, suite, task

if TYPE_CHECKING:
    from capenvs.checking import check_model
    from capenvs.engine.compilation import kernel
    from capenvs.fields import Field
    from capenvs.model import Kernels, Model, Outcomes
    from capenvs.parameters import Parameters
    from capenvs.wrappers import FlattenActions

__all__ = [
    "Field",
    "FlattenActions",
    "Kernels",
    "LimitError",
    "Model",
    "Outcomes",
    "Parameters",
    "Task",
    "check_model",
    "ids",
    "kernel",
    "register",
    "suite",
    "task",
]
__version__ = "0.1.0"

_LAZY = {
    "Field": "fields",
    "FlattenActions": "wrappers",
    "Kernels": "model",
    "Model": "model",
    "Outcomes": "model",
    "Parameters": "parameters",
    "check_model": "checking",
    "kernel": "engine.compilation",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        return _subpackage(__name__, name)
    return _resolve(f"capenvs.{_LAZY[name]}:{name}")


register("SingleAdjust-v0", "capenvs.adjust.model:SingleAdjust")
register("MultiAdjust-v0", "capenvs.adjust.model:MultiAdjust")
register("HurdleAdjust-v0", "capenvs.adjust.model:HurdleAdjust")
register("Upgrade-v0", "capenvs.upgrade.model:Upgrade")
register("UpgradeReplenish-v0", "capenvs.upgrade.model:UpgradeReplenish")
register("PriceInventory-v0", "capenvs.pricing.model:PriceInventory")
register("Markdown-v0", "capenvs.pricing.model:Markdown")
register("TwoResource-v0", "capenvs.two_resource.model:TwoResource")
register("FlexInvest-v0", "capenvs.flex.model:FlexInvest")
register("Swap-v0", "capenvs.swap.model:Swap")
register("SwapDynamic-v0", "capenvs.swap.model:SwapDynamic")
register("LostSales-v0", "capenvs.inventory.model:LostSales")
register("DualSourcing-v0", "capenvs.inventory.model:DualSourcing")
register("LostSalesLearning-v0", "capenvs.inventory.model:LostSalesLearning")
_register_suite()
