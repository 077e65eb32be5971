"""The optional dependencies, and what to say when one is missing."""

from importlib.util import find_spec

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib"),
    "cluster": ("distributed",),
    "data": ("minari", "h5py"),
}


def require(extra: str, *seldom_used: str) -> None:
    """Refuse to go on without an extra, or these further modules of it. This imports none."""
    for module in (*_MODULES[extra], *seldom_used):
        if find_spec(module) is None:
            raise ModuleNotFoundError(
                f"This needs {module}, from the extra capenvs[{extra}]. In a clone of capenvs, "
                f'run: pip install ".[{extra}]"',
                name=module,
            )
