"""The forward problem on one mesh, solved by Newton's method through SNES."""

from collections.abc import Mapping
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ... import limits
from ...errors import ComputationError, InputError
from ...fem.balance import balancing_constant
from ...fem.meshes import Grid
from ...fem.newton import Newton
from ...fem.solvers import LinearSolver, is_factorised, least_level
from ...geometry.simplices import SimplexMesh
from ...model.case import Case
from ...model.tissue import Tissue
from ...parallel import total
from ...physics.loads import Loads
from ...physics.medium import Medium, diffusion
from ...physics.problem import Problem
from . import forms
from .sizing import screening_length, typical_potential

# Past these many unknowns in 3D, Newton's few solves do not repay a factorisation of the whole space.
_TWO_LEVEL_UNKNOWNS = 30_000
# A source whose net is less than this share of its gross is balanced, and rounding must not choose the start's sign.
_BALANCED = 1e-3
# A source's integral errs by what Newton's method leaves, beside its quadrature's error.
_NEWTON_ERROR = 1e-8
# It also errs by these multiples of the mesh's departure from the domain's measure: a shape's is exact, while a
# smoothed mesh's is that of its facets, and only a share of what smoothing adds is in doubt.
_OF_SHAPE, _OF_SMOOTHING = 3, 0.1
# A reaction is weak below this share of the diffusion. Rounding would then rule the potential's constant part in
# Newton's steps, so that part is found by itself, from the balance of source and reaction.
_WEAK = 1e-4
# The sum of a load may be all error within this share for rounding, and this multiple of the quadrature's error.
_ROUNDING, _DOUBTFUL = 1e-13, 3
# While the reaction's diagonal is below this share of the diffusion's, Newton's method converges as quickly on a
# Jacobian whose products are taken at the nodes. That spares an assembly, the dearest part of a step.
_NODAL = 0.01
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class Forward(Problem):
    """One compiled set of forms and one factorisation serve all of the case's sources in turn."""

    def __init__(
        self, case: Case, grid: Grid, options: Mapping[str, object] | None = None, *, is_smeared: bool = False
    ) -> None:
        super().__init__(case, grid, options, is_smeared=is_smeared)
        dim, self._loads = case.domain.dim, Loads(case, grid)
        self.state = fd.Function(self.space)

        trial, test = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        cubic = forms.reaction(self.medium, self.state, test, self.dx)
        self._reaction, self._slope = get_assembler(cubic), get_assembler(fd.derivative(cubic, self.state))
        self._diffusion = get_assembler(diffusion(self.medium, trial, test, self.dx))
        # Every matrix is assembled in the Jacobian's place.
        self._reaction_vector, self._matrix = self._reaction.allocate(), self._slope.allocate()
        self.jacobian = self._matrix.petscmat
        shared = PETSc.Mat.DuplicateOption.SHARE_NONZERO_PATTERN
        self.stiffness, self.mass = (self.jacobian.duplicate(shared) for _ in range(2))  # the mass is ∫ c χ u v
        self._assemble_tissue()
        self._least_level = least_level(self.stiffness)
        self.solver = LinearSolver(self.jacobian, dim, options)
        stepper, large = self.solver, dim == 3 and self.space.dim() > _TWO_LEVEL_UNKNOWNS
        if large and grid.degree > 1 and not is_smeared and not self.solver.given.chooses_preconditioner:
            stepper = LinearSolver(self.jacobian, dim, options, grid.embedding)
            if not is_factorised(self.space.dim(), dim):  # GAMG is several times as quick on the lower degree
                self.solver.ksp.destroy()
                self.solver = stepper
        self._newton = Newton(stepper, self._approximate_jacobian, is_rough=is_smeared)

    def __exit__(self, *_: object) -> None:
        self._newton.snes.destroy()
        self._newton.solver.ksp.destroy()
        self.solver.ksp.destroy()

    def end_newton(self) -> None:
        """Free the solver of Newton's steps, if they have their own. `solve` is not called again."""
        if self._newton.solver is not self.solver:
            self._newton.snes.destroy()
            self._newton.solver.ksp.destroy()

    def change(self, tissue: Tissue, level: np.ndarray, inside: np.ndarray | None) -> None:
        super().change(tissue, level, inside)
        self._assemble_tissue()

    def measure(self) -> float:
        """The area or volume of the mesh, curved cells included."""
        return float(total(self.grid.comm, self.load(None).sum(keepdims=True))[0])

    def residual_form(self, name: str, u: Expr, v: Expr, medium: Medium | None = None) -> fd.Form:
        """The weak form for one source."""
        return forms.operator(medium or self.medium, u, v, self.dx) - self._loads.form(name, v)

    def load(self, name: str | None) -> np.ndarray:
        """This rank's part of a source's load vector; with None, that of the constant 1."""
        return self._loads.vector(name)

    def net_error(self, name: str) -> float:
        """The error of a source's integral: from rounding, the curved boundary, and the quadrature."""
        error = _NEWTON_ERROR + self._boundary_error(name) + self._loads.error(name)
        return float(error * total(self.grid.comm, np.abs(self.load(name)).sum(keepdims=True))[0])

    def _boundary_error(self, name: str) -> float:
        """The share of a source that the mesh's departure from the boundary may add or cut off."""
        return self._measure_error * self._loads.at_boundary(name)

    @cached_property
    def _measure_error(self) -> float:
        domain = self.case.domain
        if isinstance(domain, SimplexMesh) and not domain.smooth:
            return 0.0
        share = _OF_SMOOTHING if isinstance(domain, SimplexMesh) else _OF_SHAPE
        return share * abs(self.measure() / domain.measure - 1)

    def solve(self, name: str, start: fd.Function | None = None) -> fd.Function:
        """The potential for one source, as a new Function. `start` is a Function near it, if one is known."""
        load, u = self.jacobian.createVecs()
        load.array[:] = self.load(name)
        constant = self._start(name, load)
        typical, solved = abs(constant), False
        if not self._is_weak(typical):
            if self._loads.is_adaptive(name):
                self._drop_doubtful_net(name, load)
            u.array[:] = constant if start is None else start.dat.data_ro
            # The potential of a source that varies quickly is smaller than expected, and its reaction weaker.
            solved = self._newton.solve(partial(self._residual, load), u, typical) and not self._is_weak(self._rms())
        if not solved:
            net = self._drop_doubtful_net(name, load)
            u.set(0)
            if not self._newton.solve(partial(self._balanced_residual, load, net), u, typical):
                raise ComputationError(
                    f"Newton's method did not converge for the source {name!r}; "
                    "check the units of the source and of [tissue]" + ", and the solver options" * bool(self.options)
                )
            u.shift(self._balance(u, net))
        return self.grid.function(u.array_r, name)

    def linearise(self, state: fd.Function, *, is_exact: bool = True) -> LinearSolver:
        """The factorised Jacobian at this state. It is symmetric, so it is the adjoint operator too.

        Unless it `is_exact`, it may depart from the weak form's, by far less than the mesh's error.
        """
        self.state.dat.data_wo[:] = state.dat.data_ro
        (self._assemble_jacobian if is_exact else self._approximate_jacobian)()
        self.solver.refresh()
        return self.solver

    def _start(self, name: str, load: PETSc.Vec) -> float:
        """A constant of the solution's size. Zero would not do: there the Jacobian is singular."""
        tissue, domain = self.case.tissue, self.case.domain
        net, gross = total(self.grid.comm, np.array([load.array_r.sum(), np.abs(load.array_r).sum()])) / domain.measure
        if not 0 < gross < limits.MAGNITUDE**2:
            raise InputError(f"the source {name!r} is zero or undefined on the mesh; correct it, or lower [mesh] size")
        balance = np.cbrt(abs(net) / tissue.reaction)
        swing = typical_potential(tissue, gross, domain.half_width / 2)
        return float(max(balance, swing) * (-1 if net < -_BALANCED * gross else 1))

    def _is_weak(self, potential: float) -> bool:
        return screening_length(self.case.tissue, potential) * _WEAK**0.5 > self.case.domain.half_width

    def _level(self) -> float:
        """∫ 3 c χ u², at the last state."""
        u = self._state_vector()
        return 3 * float(u.dot(self.mass * u))

    def _rms(self) -> float:
        return (max(self._level(), 0) / (3 * self.case.tissue.reaction * self.case.domain.measure)) ** 0.5

    def _drop_doubtful_net(self, name: str, load: PETSc.Vec) -> float:
        """Balance a load whose sum may be all error, which the reaction would amplify. Returns the sum."""
        sizes = np.abs(load.array_r)
        net, gross = total(self.grid.comm, np.array([load.array_r.sum(), sizes.sum()]))
        if abs(net) > (_ROUNDING + self._boundary_error(name) + _DOUBTFUL * self._loads.error(name)) * gross:
            return float(net)
        load.array[:] -= net * sizes / gross
        return 0.0

    def _residual(self, load: PETSc.Vec, u: PETSc.Vec, result: PETSc.Vec) -> None:
        self._react(u, result)
        self.stiffness.multAdd(u, result, result)
        result.axpy(-1, load)

    def _balanced_residual(self, load: PETSc.Vec, net: float, u: PETSc.Vec, result: PETSc.Vec) -> None:
        """The residual at u plus the constant that balances the source. Its sum is then rounding, and is removed."""
        potential = u.copy()
        potential.shift(self._balance(u, net))
        self._react(potential, result)
        self.stiffness.multAdd(u, result, result)
        result.axpy(-1, load)
        result.shift(-result.sum() / result.getSize())

    def _react(self, u: PETSc.Vec, result: PETSc.Vec) -> None:
        self.state.dat.data_wo[:] = u.array_r
        result.array[:] = self._reaction.assemble(tensor=self._reaction_vector).dat.data_ro

    def _balance(self, u: PETSc.Vec, net: float) -> float:
        """The constant to add to u so that the reaction takes up the net source."""
        weights, cubes = self.mass.getRowSum(), u.duplicate()
        self._react(u, cubes)
        return balancing_constant((weights.sum(), weights.dot(u), self._level() / 3, cubes.sum()), net)

    def _state_vector(self) -> PETSc.Vec:
        with self.state.dat.vec_ro as u:
            return u.copy()

    def _assemble_tissue(self) -> None:
        self._diffusion.assemble(tensor=self._matrix).petscmat.copy(self.stiffness, _SAME)
        self.state.dat.data_wo[:] = 3**-0.5
        self._slope.assemble(tensor=self._matrix).petscmat.copy(self.mass, _SAME)

    def _approximate_jacobian(self) -> None:
        u = self._state_vector() * 3**0.5
        if (u * u * self.mass.getDiagonal() - _NODAL * self.stiffness.getDiagonal()).max()[1] > 0:
            self._assemble_jacobian()
        else:
            self.mass.copy(self.jacobian, _SAME)
            self.jacobian.diagonalScale(u, u)
            self._add_diffusion()

    def _assemble_jacobian(self) -> None:
        self._slope.assemble(tensor=self._matrix)
        self._add_diffusion()

    def _add_diffusion(self) -> None:
        self.jacobian.axpy(1, self.stiffness, _SAME)
        # A reaction that rounding would swamp is topped up. That changes little but the constant part of a solution.
        if (lacking := self._least_level - self._level()) > 0:
            self.jacobian.shift(lacking / self.space.dim())
