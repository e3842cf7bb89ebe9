"""What `locate` and `shape` do alike where the expansion only finds the inclusions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar

from ..inference.fit import Fit
from ..inference.lesions.lesion import L
from ..inference.locating import as_result
from ..inference.refitted import Refitted
from ..inference.refitting import Refitting
from ..inference.resolving import Meshed
from ..inference.stages import Stages
from ..inference.uncertainty import Located
from ..model.placement import Notes
from ..model.results import Result
from ..progress import Progress
from .inputs import with_notes


@dataclass(frozen=True, eq=False)
class Found(ABC):
    """What the expansion finds in a recording. `warnings` come from reading it."""

    stages: ClassVar[type[Stages]] = Refitting

    assessment: Located
    notes: Notes
    warnings: Sequence[str]

    @abstractmethod
    def full_equations(self) -> AbstractContextManager[Meshed]: ...

    @abstractmethod
    def reported(self, result: Result, fit: Fit[L]) -> Result:
        """In the experiment's own terms."""

    @property
    def found(self) -> Result:
        return with_notes(as_result(self.assessment), self.notes, self.warnings)

    def located(self, shown: Progress) -> Result:
        def solved() -> None:
            assert stages.best is not None
            shown.mention(f"{len(stages.best.lesions)} lesion(s), misfit {stages.best.misfit:.3f} × noise")

        with self.full_equations() as experiment:
            stages = self.stages(self.assessment, experiment, solved)
            if (assessment := Refitted.of(stages)) is None:
                return self.reported(self.found, self.assessment.fit)
            return self.reported(with_notes(as_result(assessment), self.notes, self.warnings), assessment.fit)
