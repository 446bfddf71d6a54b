"""Every family. Importing a file here registers its definitions."""
# isort: skip_file

from spa_gen.declare.families.counts import *  # noqa: F403
from spa_gen.declare.families.light_tails import *  # noqa: F403
from spa_gen.declare.families.heavy_tails import *  # noqa: F403
from spa_gen.declare.families.pairs import *  # noqa: F403
from spa_gen.declare.families.user_defined import *  # noqa: F403
from spa_gen.declare.families.built import *  # noqa: F403
from spa_gen.declare.family import FAMILIES as FAMILIES

KINDS = (
    "counts",
    "in time",
    "altered counts",
    "light tails",
    "no usable closed form",
    "your own",
    "built from others",
    "pairs",
)
