"""Import paths of earlier releases.

Programs and saved files name modules that have since moved. Importing one gives a
module with the names from where they now are.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "base.checks": ("inputs.checks", "exceptions", "wording"),
    "base.markup": ("reporting.markup",),
    "base.summary": ("reporting.summary",),
    "gmm.projection": ("gmm.conditional.projection",),
    "gmm.uncertainty": ("gmm.conditional.uncertainty",),
    "two_pass.comparison": ("two_pass.rsquared",),
    "two_pass.varying_results": ("two_pass.varying.results",),
}


class MovedModules(MetaPathFinder, Loader):
    """Finds the modules in `MOVED`, after Python's own finders have not."""

    def find_spec(
        self,
        fullname: str,
        path: Sequence[str] | None,
        target: ModuleType | None = None,
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        is_ours = package == __package__ and name in MOVED
        return ModuleSpec(fullname, self) if is_ours else None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            names = vars(importlib.import_module(f"{__package__}.{home}"))
            vars(module).update(
                {k: v for k, v in names.items() if not k.startswith("__")}
            )


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(MovedModules())
