"""A modelling language for economic dispatch with transmission losses.

>>> import lossdsl
>>> round(lossdsl.load_model("fnd").solve("two_bus").cost, 4)
95.0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lossdsl.errors import Error

if TYPE_CHECKING:
    from lossdsl import plot
    from lossdsl.api.comparison import Comparison, compare
    from lossdsl.api.model import Model, load_model, parse_model
    from lossdsl.api.problem import Problem
    from lossdsl.api.result import Result
    from lossdsl.api.study import Study, study
    from lossdsl.formats.loading import load_network
    from lossdsl.formats.pandapower.reader import from_pandapower
    from lossdsl.formats.pypsa.reader import from_pypsa
    from lossdsl.network.tables import Network

__version__ = "0.2.0"
__all__ = [
    "Comparison",
    "Error",
    "Model",
    "Network",
    "Problem",
    "Result",
    "Study",
    "compare",
    "from_pandapower",
    "from_pypsa",
    "load_model",
    "load_network",
    "parse_model",
    "plot",
    "study",
]

# Each name is imported when it is first used, so that `lossdsl --help` does not wait for sympy.
_HOMES = {
    "api.comparison": ("Comparison", "compare"),
    "api.model": ("Model", "load_model", "parse_model"),
    "api.problem": ("Problem",),
    "api.result": ("Result",),
    "api.study": ("Study", "study"),
    "formats.pandapower.reader": ("from_pandapower",),
    "formats.pypsa.reader": ("from_pypsa",),
    "formats.loading": ("load_network",),
    "network.tables": ("Network",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("lossdsl.plot")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"lossdsl.{home}"), name)
        raise AttributeError(f"module 'lossdsl' has no attribute '{name}'")


def load_ipython_extension(shell: Any) -> None:
    """IPython calls this on `%load_ext lossdsl`, which adds the `%%lossdsl` cell magic."""
    from lossdsl.api.magic import register

    register(shell)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
