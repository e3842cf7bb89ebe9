"""A user's PETSc options: what they choose, and which of them PETSc never asked for. Nothing here starts PETSc."""

import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import partial

from ..errors import Caution, InputError

# Options that belong to a solver. Others, such as log_view, are for the whole program.
_OF_SOLVERS = ("snes_", "npc_", "ksp_", "pc_", "mat_", "mg_", "sub_", "redundant_", "telescope_")
# PETSc asks for these only as it ends.
_AT_EXIT = ("options_left", "options_view", "memory_view", "malloc_dump", "malloc_view", "citations")
# A signal is a thousandth of the potential, and its fit needs three more digits.
_LOOSEST = 1e-6


class SolverOptions(Mapping[str, object]):
    """Flat, and without dashes. The solvers of one run share one of these, and add to `used`."""

    def __init__(self, given: Mapping[str, object] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError('solver_options must be a mapping, as in {"pc_type": "lu"}')
        self._given = dict(_flat(given or {}, ""))
        self.used: set[str] = set()
        self._is_global = self._is_reported = False

    @classmethod
    def of(cls, options: Mapping[str, object] | None) -> "SolverOptions":
        return options if isinstance(options, SolverOptions) else cls(options)

    def __getitem__(self, name: str) -> object:
        return self._given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def make_global(self) -> None:
        """For a program of its own, before PETSc starts: these join PETSC_OPTIONS, and its options join these."""
        general = {name: value for name, value in self.items() if not name.startswith(_OF_SOLVERS)}
        words = [word for name, value in general.items() for word in (f"-{name}", value) if word is not None]
        if words:
            os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} {shlex.join(map(str, words))}"
        self._is_global = True

    def inherit(self, database: Mapping[str, str | None]) -> None:
        """Take the solver options of PETSc's own database, if these are the program's."""
        if self._is_global:
            inherited = {name: value or None for name, value in database.items() if name.startswith(_OF_SOLVERS)}
            self._given = inherited | self._given

    @property
    def chooses_preconditioner(self) -> bool:
        return self.needs_exact_factor or any(name.startswith(("pc_", "mat_")) for name in self)

    @property
    def needs_exact_factor(self) -> bool:
        return self.get("ksp_type") in ("preonly", "none")

    @property
    def ends_newton(self) -> bool:
        return any(name in self for name in ("snes_rtol", "snes_atol", "snes_stol", "snes_convergence_test"))

    def report(self) -> None:
        """Warn, once, of the options that had no effect or that spoil the answer."""
        if self._is_reported:
            return
        self._is_reported = True
        if self._is_global and (petsc := sys.modules.get("petsc4py.PETSc")):
            self.used |= {name for name in self if name in _AT_EXIT or petsc.Options().used(name)}
        for name, value in self.items():
            if name not in self.used:
                text = f"PETSc did not use the option {name!r:.60}; check its spelling, and that it suits the solver"
            elif _is_loose(name, value):
                text = f"the PETSc option {name}={value} may leave errors as large as an inclusion's signal"
            else:
                continue
            warnings.warn(text, Caution, stacklevel=2)

    @contextmanager
    def printing_to_standard_error(self) -> Iterator[None]:
        """PETSc's monitors and views write to standard output, where the results go."""
        if not self:
            yield
            return
        from ctypes import CDLL

        flush_all = partial(CDLL(None).fflush, None)  # PETSc leaves its lines in C's buffer
        sys.stdout.flush()
        flush_all()
        kept = os.dup(1)
        try:
            os.dup2(2, 1)
            with redirect_stdout(sys.stderr):  # in a notebook, petsc4py prints through Python
                yield
        finally:
            flush_all()
            os.dup2(kept, 1)
            os.close(kept)


def _flat(options: Mapping[str, object], prefix: str) -> Iterator[tuple[str, object]]:
    for name, value in options.items():
        whole = prefix + str(name).lstrip("-").lower()
        yield from _flat(value, whole.removesuffix("_") + "_") if isinstance(value, Mapping) else [(whole, value)]


def _is_loose(name: str, value: object) -> bool:
    if name in ("ksp_rtol", "snes_rtol", "snes_stol"):
        try:
            return float(str(value)) > _LOOSEST
        except ValueError:  # a word of PETSc's, such as PETSC_DETERMINE
            return False
    return (name, value) in (("snes_type", "ksponly"), ("ksp_convergence_test", "skip"), ("ksp_norm_type", "none"))
