"""The optional dependencies, and what to say when one is missing."""

from importlib.util import find_spec

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib", "pytorch_optimizer"),
    "cluster": ("distributed",),
    "data": ("minari", "h5py"),
}


def require(extra: str) -> None:
    """Refuse to go on without an extra. This imports none of it."""
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            raise ModuleNotFoundError(
                f"This needs {module}, from the extra capenvs[{extra}]. In a clone of capenvs, "
                f'run: pip install ".[{extra}]"',
                name=module,
            )
