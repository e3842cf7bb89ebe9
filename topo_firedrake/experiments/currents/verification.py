"""The derivatives that reciprocity gives for electrode currents, against pyadjoint's.

With the electrodes' potentials held, the tissue's is Firedrake's own solve. The currents that then flow, weighed by the
adjoint's potentials, change as the voltages do, with the other sign.
"""

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np

from ...fem.solvers import preset
from ...fem.taping import taping
from ...gradient.taylor import TAYLOR_STEPS, taylor_order
from ...model.results import Verification
from ...parallel import total
from . import forms
from .forward import CurrentsForward
from .pattern import Pattern
from .wiring import Wiring

# So many drives are checked, since each is a solve on the tape.
_DRIVES = 3
# Each voltage is weighed by at least this share of the largest, so that a perfect fit still checks something.
_VISIBLE = 0.01


def verify_currents(forward: CurrentsForward, pattern: Pattern) -> Verification:
    """Compare the misfit's derivatives by the logarithms of each cell's conductivity and each electrode's contact."""
    wiring, contacts, healthy = Wiring.ideal(pattern), forward.pads.setting.contacts, forward.healthy
    fields, count = forward.solve(healthy, contacts), len(contacts)
    readings = wiring.read(fields[-count:])
    errors = np.nan_to_num(readings - pattern.tables[0] * forward.case.tissue.conductivity)
    chosen = np.unique(np.linspace(0, len(pattern.drives) - 1, _DRIVES).astype(int))
    drives = wiring.currents[:, chosen]
    loads = wiring.weights.T @ (errors + _VISIBLE * np.abs(readings).max())[:, chosen]
    states, adjoints = (forward.gradients.of_fields(fields @ own) for own in (drives, loads))
    ours = {
        "conductivity": -np.einsum("cab,caqd,cbqd->c", healthy, states, adjoints),
        "contacts": np.einsum("ed,kef,fd->k", loads, forward.by_contacts(fields, contacts), drives),
    }
    theirs = _by_pyadjoint(forward, fields[-count:] @ drives, fields[-count:] @ loads)
    differences = {name: float(np.linalg.norm(own - theirs[name]) / np.linalg.norm(own)) for name, own in ours.items()}

    def misfit(conductivity: np.ndarray, contact: np.ndarray) -> float:
        matrix = forward.solve(np.exp(conductivity)[:, None, None] * healthy, np.exp(contact) * contacts)[-count:]
        return float(np.sum(loads * (matrix @ drives)))

    orders, none = {}, {name: 0 * own for name, own in ours.items()}
    for name, slopes in ours.items():
        change, start = slopes / np.abs(slopes).max(), misfit(*none.values())
        moved = [misfit(*(none | {name: step * change}).values()) - step * change @ slopes for step in TAYLOR_STEPS]
        orders[name] = taylor_order(np.abs(np.array(moved) - start))
    return Verification(differences, orders)


def _by_pyadjoint(forward: CurrentsForward, held: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """For the electrodes' potentials and their weights, with a column per drive."""
    grid, space, owners, pads = forward.grid, forward.space, forward.owners, forward.pads
    factor, contact = (grid.by_cell(np.ones(len(owners))) for _ in range(2))
    admittance = grid.by_cell((owners >= 0) / (pads.contact * pads.width)) / contact
    tensors, test = forward.conductivity(forward.healthy), fd.TestFunction(space)
    options = preset(space.dim(), grid.comm.size, grid.simplices.dim)
    options |= {"ksp_rtol": 1e-13, "snes_lag_preconditioner": 1}
    pairs = [[grid.by_cell(own[owners]) for own in pair] for pair in zip(held.T, weights.T, strict=True)]
    with taping():
        controls, currents = [ad.Control(factor), ad.Control(contact)], ad.AdjFloat(0)
        for potential, weight in pairs:
            u = fd.Function(space)
            form = forms.conduction(factor * tensors, u, test, forward.dx)
            fd.solve(
                form + forms.contact(admittance, u - potential, test, forward.ds) == 0, u, solver_parameters=options
            )
            currents = currents + fd.assemble(forms.contact(admittance, u - potential, weight, forward.ds))
        with ad.stop_annotating():
            duals = ad.ReducedFunctional(currents, controls).derivative()
    cells, by_cell = factor.cell_node_map().values[:, 0], np.zeros((2, len(owners)))
    by_cell[:, grid.cell_numbers[: len(cells)]] = [dual.dat.data_ro[cells] for dual in duals]
    by_conductivity, by_contact = total(grid.comm, by_cell)
    return {"conductivity": by_conductivity, "contacts": np.bincount(owners + 1, by_contact)[1:]}
