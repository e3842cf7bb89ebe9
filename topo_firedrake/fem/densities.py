"""A formula as a polynomial on each cell that gives every test function the same load."""

import firedrake as fd
import numpy as np
from scipy.sparse import csr_matrix
from ufl.core.expr import Expr

from ..model.expressions import Expression
from .cells import Cells
from .meshes import Grid
from .quadrature import Accuracy, AdaptiveRule, gauss_rule
from .sampling import tabulate


def density(formula: Expression, grid: Grid, cells: Cells) -> tuple[Expr, Accuracy]:
    """Collective. The polynomials are per reference measure, so that a fixed rule is exact on curved cells too."""
    space = fd.FunctionSpace(grid.mesh, "DG", grid.degree, variant="equispaced")
    nodes, rule = space.cell_node_map().values, AdaptiveRule(formula, cells, grid.degree, grid.comm)
    moments = np.zeros(nodes.shape)
    for owners, reference, terms in rule.terms():
        touched, rows = np.unique(owners, return_inverse=True)
        summing = csr_matrix((terms, (rows, np.arange(len(terms)))), shape=(len(touched), len(terms)))
        moments[touched] += summing @ tabulate(space, reference, 0)[:, 0]
    points, weights = gauss_rule(cells.dim, 2 * grid.degree)
    basis, function = tabulate(space, points, 0)[:, 0], fd.Function(space)
    function.dat.data_wo[nodes] = moments @ np.linalg.inv(basis.T * weights @ basis)
    return function / abs(fd.JacobianDeterminant(grid.mesh)), rule.accuracy()
