"""Every family. Importing a file here registers its definitions."""

from spa_gen.declare.families import from_scipy  # noqa: F401
from spa_gen.declare.families.built import *  # noqa: F403
from spa_gen.declare.families.counts import *  # noqa: F403
from spa_gen.declare.families.dependence import *  # noqa: F403
from spa_gen.declare.families.heavy_tails import *  # noqa: F403
from spa_gen.declare.families.light_tails import *  # noqa: F403
from spa_gen.declare.families.pairs import *  # noqa: F403
from spa_gen.declare.families.treaties import *  # noqa: F403
from spa_gen.declare.families.user_defined import *  # noqa: F403
from spa_gen.declare.family import FAMILIES, KINDS, Family


def by_kind() -> dict[str, list[Family]]:
    """In the order in which users see them listed."""
    kinds: dict[str, list[Family]] = {kind: [] for kind in KINDS}
    for each in FAMILIES.values():
        kinds[each.kind].append(each)
    return kinds
