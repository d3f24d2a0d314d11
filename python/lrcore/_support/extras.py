"""Optional dependencies, imported when first used."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {module.split('.')[0]}, from lrcore's {extra!r} extra; "
            f'in a clone of lrcore, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
