"""No name means three things."""

import re
from collections import defaultdict
from pathlib import Path

import skrobust

PACKAGE = Path(skrobust.__file__).parent
# A class, also a private one or one of a kernel, or an alias of a type.
DEFINITION = re.compile(r"^class _?(\w+)|^(\w+)(?:: TypeAlias =| = Literal\[)", re.M)


def test_no_class_name_is_defined_in_three_modules():
    modules = defaultdict(set)
    for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]:
        for names in DEFINITION.findall(path.read_text(encoding="utf-8")):
            modules["".join(names)].add(path.relative_to(PACKAGE).as_posix())
    # Every module's record of its constants has this name, and no other module imports it.
    assert len(modules.pop("Tuning")) > 2
    assert {name: paths for name, paths in modules.items() if len(paths) > 2} == {}
