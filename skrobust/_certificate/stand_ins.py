"""Give each class that a pickle of format 1 names a stand-in, which only holds its state."""

import sys
from collections import namedtuple
from types import ModuleType

# Some old paths are those of today's methods, which must be loaded so that nothing replaces them.
import skrobust._bounds.selection  # noqa: F401
from skrobust._proofs.certificate.format_1 import OLD_CLASSES


def add_stand_ins() -> None:
    for path in OLD_CLASSES:
        module_name, _, name = f"skrobust.{path}".rpartition(".")
        module = sys.modules.setdefault(module_name, ModuleType(module_name))
        if not hasattr(module, name):
            bases = (namedtuple("Duals", "prices triangle scale"),) if name == "Duals" else ()
            setattr(module, name, type(name, bases, {"__module__": module_name}))
