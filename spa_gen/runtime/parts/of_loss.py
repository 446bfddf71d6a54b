"""Parts that are made from one loss, as the solvers see them. `totals/` works out their laws."""

from dataclasses import dataclass

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.bands import Bands
from spa_gen.runtime.parts.base import Part


@dataclass(frozen=True, eq=False)
class FromLoss(Part):
    loss: Part

    @property
    def has_plain_loss(self) -> bool:
        """Whether the loss has a whole law that takes no inversion. Else its tails serve."""
        return not self.loss.structure.is_inverted and self.loss.take(slice(1)).law is not None


@dataclass(frozen=True, eq=False)
class Payment(FromLoss):
    """What is paid on the loss under treaty terms."""

    bands: Bands


@dataclass(frozen=True, eq=False)
class Restriction(FromLoss):
    """The loss, given low < loss <= high."""

    low: Array
    high: Array

    @property
    def chance(self) -> tuple[Array, Array]:
        """Of the range, and its error."""
        raise NotImplementedError


class RuinStep(FromLoss):
    """A step towards ruin, under claims of this loss. It stands for no claim itself."""
