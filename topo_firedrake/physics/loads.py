"""The sources' loads, and how well they are integrated."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl.core.expr import Expr

from ..errors import InputError
from ..fem.cells import Cells
from ..fem.densities import density
from ..fem.formulas import to_ufl
from ..fem.meshes import Grid
from ..geometry.sizing import roughness
from ..model.case import Case
from ..model.expressions import Expression
from ..model.features import is_gentle
from ..parallel import total
from . import medium

# Sources are no polynomials, so their quadrature has this many degrees to spare, by dimension; in 3D each is expensive.
_SOURCE_DEGREES = {2: 4, 3: 2}
# A gentle source's integral errs by this share of its roughness on a sample of the cells.
_OF_ROUGHNESS, _SAMPLED_CELLS = 0.3, 20_000
# A source in UFL is judged against a rule with this many more degrees.
_CHECKING_DEGREES = 6
# A source is refused if its integral is in doubt by more than this share.
_WORST_ERROR = 0.02
# A curved cell may reach past the domain, where a source need have no value, by at most this share of the measure.
_UNDEFINED = 1e-3


class Loads:
    """Gentle sources take a fixed rule. The others are integrated adaptively, once, and then stand as densities."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._grid, self._test = case, grid, fd.TestFunction(grid.space)
        self._degree = 2 * grid.degree + _SOURCE_DEGREES[case.domain.dim]
        self._dx = fd.dx(domain=grid.mesh, degree=self._degree)
        self._abrupt = {
            name: source
            for name, source in case.sources.items()
            if isinstance(source, Expression) and not is_gentle(source, case.domain)
        }
        self._densities: dict[str, tuple[Expr, float]] = {}
        # One form holds every gentle source, and the constant 1 that measures the mesh.
        self._gentle = [name for name in case.sources if name not in self._abrupt]
        self._sources = fd.as_vector([*(to_ufl(case.sources[name], grid.mesh) for name in self._gentle), 1.0])
        self._selector = fd.Constant(self._choice(None))
        self._assembler = get_assembler(medium.load(fd.dot(self._selector, self._sources), self._test, self._dx))

    def is_adaptive(self, name: str) -> bool:
        return name in self._abrupt

    def vector(self, name: str | None) -> np.ndarray:
        """This rank's part of the load of a source, or of the constant 1."""
        if name in self._abrupt:
            return fd.assemble(medium.load(self._density(name)[0], self._test, self._dx)).dat.data_ro.copy()
        self._selector.assign(self._choice(name))
        return self._assembler.assemble().dat.data_ro.copy()

    def form(self, name: str, v: Expr) -> fd.Form:
        """∫ f v"""
        if name in self._abrupt:
            return medium.load(self._density(name)[0], v, self._dx)
        return medium.load(fd.dot(fd.Constant(self._choice(name)), self._sources), v, self._dx)

    def error(self, name: str) -> float:
        """The quadrature's error in ∫ f, as a share of ∫ |f|."""
        source, grid = self._case.sources[name], self._grid
        if name in self._abrupt:
            return self._density(name)[1]
        if not isinstance(source, Expression):
            return self._error_of_ufl(name)
        cells = slice(None, None, 1 + len(grid.simplices.cells) // _SAMPLED_CELLS)
        return _OF_ROUGHNESS * float(np.linalg.norm(roughness(source, grid.simplices, grid.degree, cells)))

    def at_boundary(self, name: str) -> float:
        """How many times stronger a source is on the boundary than inside, on average; at least 1."""
        if name not in self._abrupt:
            return 1.0
        size, ds = abs(self._density(name)[0]), fd.ds(domain=self._grid.mesh, degree=self._degree)
        on_boundary = fd.assemble(size * ds) / self._grid.simplices.surface.areas.sum()
        inside = total(self._grid.comm, np.abs(self.vector(name)).sum(keepdims=True))[0] / self._case.domain.measure
        return float(on_boundary / inside) if on_boundary > inside else 1.0

    def _choice(self, name: str | None) -> np.ndarray:
        return np.array([float(name == other) for other in [*self._gentle, None]])

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._grid)

    def _density(self, name: str) -> tuple[Expr, float]:
        if name not in self._densities:
            values, accuracy = density(self._abrupt[name], self._grid, self._cells)
            if accuracy.undefined > _UNDEFINED:
                raise InputError(f"the source {name!r} is undefined in a part of the mesh; make it finite everywhere")
            if not accuracy.error < _WORST_ERROR:
                raise InputError(
                    f"the source {name!r} is too narrow or too singular to be integrated; widen it, "
                    "and write distances as (x - a)^2 + (y - b)^2, not multiplied out"
                )
            self._densities[name] = values, accuracy.error
        return self._densities[name]

    def _error_of_ufl(self, name: str) -> float:
        """Only Firedrake can evaluate it, so a finer rule is the judge."""
        source, dx = fd.dot(fd.Constant(self._choice(name)), self._sources), self._dx
        finer = fd.assemble(medium.load(source, self._test, dx(degree=self._degree + _CHECKING_DEGREES))).dat.data_ro
        load = self.vector(name)
        error, gross = total(self._grid.comm, np.array([np.abs(finer - load).sum(), np.abs(load).sum()]))
        return float(error / gross)
