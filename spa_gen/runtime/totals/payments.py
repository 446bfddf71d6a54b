"""Tabulating a layer from the exact values of its loss.

The loss's atoms are listed and mapped to payments. Its tails beyond the layer become atoms at 0 and
at the limit. Its density within the layer is fitted by panels, which have a known transform.
"""

from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.inverters.single_claim import is_single_claim
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.expander import chernoff_reach
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.panel_transform import PanelTransform
from spa_gen.runtime.parts.panels import DEPTH, Panels
from spa_gen.runtime.parts.table import Masses


class Payments(NamedTuple):
    """A layer's atoms and its density, each scaled to mass 1, with their true masses."""

    atoms: Masses | None
    atom_mass: float
    density: PanelTransform | None
    density_mass: float
    error: float


_KEPT = 64
"""A memory limit on the tables."""
_MOST_KINKS = 200
"""A work limit on the kinks that start as panels' edges. Halving has to find any others."""
_recent: OrderedDict[Any, Payments] = OrderedDict()


def tabulate(layer: Part) -> Payments:
    """Rows that share a layer's arguments share its table."""
    key = layer.identity
    payments = _recent.get(key) or _tabulated(layer)
    _recent[key] = payments
    if len(_recent) > _KEPT:
        _recent.popitem(last=False)
    return payments


def _tabulated(layer: Part) -> Payments:
    assert layer.cover is not None
    loss, start, limit = cover = layer.cover
    inverter, facts = inverter_of(loss), loss.facts
    by_quadrature = is_single_claim(loss)
    inverted = loss.noise > 0 and not by_quadrature
    # A loss whose own transform is tabulated gives fewer digits, at more cost, so less is asked.
    # Its values are asked for ten times finer, and deeper, than the panels are fitted below.
    goal, errors = Goal(1e-7 if inverted else 1e-11, -45.0 if inverted else -DEPTH - 20), [0.0]
    places, weights = [np.empty(0)], [np.empty(0)]
    if not facts.atoms.empty:
        depth = DEPTH if limit == np.inf else 60.0 + DEPTH / 2  # Less under a limit, by trial.
        expansion = expand(inverter.atoms, depth, np.inf, evaluate, keep_leaves=False)
        if expansion is None:
            raise MethodError(
                "The loss in this Layer has too many atoms to list. "
                "Use the Layer as the whole model, or method='simulation'."
            )
        losses = expansion[0].shift
        paid = np.where(coincide(losses, start + limit), limit, cover.paid(losses))
        places.append(np.where(coincide(losses, start), 0.0, paid))
        weights.append(np.exp(expansion[0].log_weight))
    density = None
    if not facts.density.empty:
        for kind, point, place in ((Kind.BELOW, start, 0.0), (Kind.ABOVE, start + limit, limit)):
            if np.isfinite(point):
                mass = inverter.continuous(kind, np.array([point]), goal)
                places.append(np.array([place]))
                weights.append(np.maximum(mass.number, 0))
                errors.append(0.0 if goal.met(mass).all() else float(mass.uncertainty[0]))
    if not layer.facts.density.empty:

        def log_density(y: Array) -> Array:
            return inverter.density_at(start + y.ravel(), goal).log.reshape(y.shape)

        low, high = layer.facts.density[:2]
        first_kink = facts.density.locate(start + low)[0] - start
        kinks = first_kink + facts.density.step * np.arange(1, _MOST_KINKS)
        kinks = kinks[(kinks > low) & (kinks < high)]
        if by_quadrature:
            panels = Panels(log_density, low, high, kinks)
        else:
            tolerance, depth = (1e-6, 30.0) if inverted else (1e-10, DEPTH)
            spread = loss.bulk[1]
            # Where to look for mass: out to Chernoff's bound, with wide margins at both ends.
            far = min(chernoff_reach(loss, 1, depth + 10) - start - low, 1e15 * spread)
            span = (spread / 64, 4 * max(far, spread))
            panels = Panels(log_density, low, high, kinks, tolerance, depth, span)
        # The two errors are nominal: a large one makes sure that an unsettled fit earns a warning.
        errors.append(0.0 if panels.settled and not inverted else 1e-10 if panels.settled else 1e-3)
        density = PanelTransform(panels) if panels.log_mass > -np.inf else None
    atom_mass = np.concatenate(weights).sum()
    density_mass = np.exp(density.panels.log_mass) if density else 0.0
    atoms = Masses(np.concatenate(places), np.concatenate(weights)) if atom_mass > 0 else None
    total = atom_mass + density_mass
    # The masses must add up to 1. A miss beyond the finest goal above counts as error.
    errors.append(abs(total - 1) if abs(total - 1) > 1e-11 else 0.0)
    return Payments(atoms, atom_mass / total, density, density_mass / total, max(errors))
