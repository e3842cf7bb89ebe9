"""One function per command. Each imports what it needs, so that no command pays for another's imports."""

import sys
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from .. import interrupts
from ..errors import ComputationError, InputError
from ..experiments.registry import experiment_named, experiment_of
from ..formats.tables.choice import split_path
from ..geometry.shape import Shape
from ..model.results import Resolution, Result, Verification, json_line
from ..parallel import Comm, is_root, on_root
from ..progress import doing
from ..reports import text
from .outputs import batch_folders, check_output, other_results
from .status import ANSWERED, FAILED, INTERRUPTED, report

if TYPE_CHECKING:
    from ..model.case import Case, Region

Answer = TypeVar("Answer", Result, Resolution, Verification)
Truth = Sequence["Shape | Region"]


class _Runtime(TypedDict):
    comm: Comm
    solver_options: Mapping[str, object]
    progress: bool


def _runtime(options: Namespace, comm: Comm) -> _Runtime:
    return {"comm": comm, "solver_options": options.solver_options, "progress": not options.quiet}


def _chosen(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _deliver(
    result: Answer,
    description: Callable[[Answer], str],
    options: Namespace,
    folder: Path | None,
    truth: Truth = (),
    name: Path | None = None,
) -> None:
    """`name` is that of the data in a batch."""
    with interrupts.deferred(has_answer=True):
        print(result.to_json() if options.json else description(result), flush=True)
        for warning in getattr(result, "warnings", ()):
            print(f"warning: {name}: {warning}" if name else f"warning: {warning}", file=sys.stderr)
        if folder is not None and not isinstance(result, Verification):
            from ..api.output import save

            doing(f"writing the folder {folder}")
            save(result, folder, truth=truth)
            doing("")
            if not options.json:
                print(f"Wrote {folder / 'report.html'}, with the figure, the result and the ParaView files beside it.")


def demo(options: Namespace, comm: Comm) -> int:
    from ..api.location import locate
    from ..api.simulation import simulate
    from ..formats.case_file import read_case

    path, recorded, baseline, truth = experiment_named(options.experiment).demo()
    case = read_case(path)
    check_output(options, comm, case, folders=[options.output])
    data = recorded or simulate(case, noise="case", seed=0, **_runtime(options, comm))
    description = partial(text.demo, case=case, truth=truth)
    with interrupts.deferred():
        result = locate(case, data, method=options.method, baseline=baseline, **_runtime(options, comm))
        _deliver(result, description, options, options.output, case.inclusions)
        return INTERRUPTED if interrupts.should_stop(comm) else ANSWERED


def simulate(options: Namespace, comm: Comm) -> int:
    from ..api.inputs import as_case
    from ..api.simulation import simulate
    from ..formats.data_file import write_data
    from ..formats.tables.writing import require_known_ending, require_sheet_rows

    case = as_case(options.case)
    check_output(options, comm, case)
    require_known_ending(options.output)
    # A pipe could not be read a second time.
    if options.output.suffix.lower() == ".xlsx" and (options.at is None or split_path(options.at)[0].is_file()):
        require_sheet_rows(experiment_of(case).simulated_rows(case, options.at) or 0)
    chosen = _chosen(options, "at", "noise", "absolute_noise", "seed", "fields")
    data = simulate(case, **chosen, **_runtime(options, comm))
    on_root(comm, lambda: write_data(options.output, data))
    if not options.quiet:
        print(f"Wrote {experiment_of(case).summary(data)} to {options.output}.", file=sys.stderr)
    return ANSWERED


def extract(options: Namespace, comm: Comm) -> int:
    from ..api.extraction import extracted, picture_for
    from ..experiments.extraction import Choices

    def work() -> None:
        found = extracted(options.case, options.recording, options.output, choices)
        for warning in found.data._warnings:
            print(f"warning: {warning}", file=sys.stderr)
        if not options.quiet:
            drawn = f", and drew them in {picture}" if (picture := picture_for(options.output)) else ""
            print(f"Wrote {found.summary} to {options.output}{drawn}.", file=sys.stderr)

    choices = Choices(options.rate, options.after, options.kind)
    check_output(options, comm)
    on_root(comm, work)
    return ANSWERED


def locate(options: Namespace, comm: Comm) -> int:
    from ..api.inputs import as_case, is_prepared

    case = None if is_prepared(options.case) else as_case(options.case, exact=options.exact)
    folders = batch_folders(options.output, options.data) if options.output else []
    check_output(options, comm, case, folders=folders)
    if case is None and not is_root(comm):
        return ANSWERED  # there is nothing to share out
    find, truth = _from_detector(options) if case is None else _from_case(case, options, comm)
    together, comm = (nullcontext, None) if case is None else (options.job.together, comm)
    status, written, is_batch = ANSWERED, [], len(options.data) > 1
    for path, folder in zip_longest(options.data, folders):
        name = path if is_batch else None
        with interrupts.deferred():
            try:
                with together():
                    _deliver(find(path), partial(text.result, named=is_batch), options, folder, truth, name)
                written.append(folder)
            except (InputError, ComputationError) as error:
                status = max(status, report(error, name))
                if options.json and name:
                    print(json_line({"data": str(path), "error": str(error)}))
            if interrupts.should_stop(comm):
                status = report(KeyboardInterrupt())
                break
    if is_batch and folders and (others := other_results(options.output, written)):
        print(f"warning: these hold results of an earlier run: {', '.join(map(str, others))}", file=sys.stderr)
    return status


def _from_case(case: "Case", options: Namespace, comm: Comm) -> tuple[Callable[[Path], Result], Truth]:
    from ..api.location import Locator
    from ..experiments.driver import Sampling
    from ..experiments.runtime import Runtime
    from ..gradient.options import GradientOptions

    gradient = GradientOptions(options.weights, options.ellipse, options.margin, options.settle)
    fit = options.count, options.baseline, options.false_alarm_rate
    runtime, sampling = Runtime(**_runtime(options, comm)), Sampling(options.draws, options.seed)
    locator = Locator(case, runtime, options.method, options.sources, *fit, gradient, sampling)
    return locator.locate, case.inclusions


def _from_detector(options: Namespace) -> tuple[Callable[[Path], Result], Truth]:
    from ..api.detector import Detector
    from ..api.inputs import check_fit_options
    from ..api.origins import with_input
    from ..model.measurements import chosen_sources

    if (options.method, options.weights) != ("fit", "paper") or options.ellipse or options.margin or options.settle:
        raise InputError(
            f"{options.case}: a prepared file works only with --method fit; the paper's method needs the case file"
        )
    check_fit_options(options.count, options.false_alarm_rate)
    detector = Detector.load(options.case)
    chosen = _chosen(options, "count", "false_alarm_rate", "exact", "draws", "seed")
    sources = chosen_sources(detector.sources, options.sources) if detector.sources else options.sources
    baseline = options.baseline and detector._prepared.read(options.baseline, sources)
    find: Callable[..., Result] = partial(detector.locate, sources=sources, baseline=baseline, **chosen)
    return lambda path: with_input(find(path), "baseline", options.baseline), ()


def check(options: Namespace, comm: Comm) -> int:
    from ..api.location import check

    verification = check(options.case, options.data, sources=options.sources, **_runtime(options, comm))
    _deliver(verification, text.verification, options, None)
    return ANSWERED if verification.passed else FAILED


def paper(options: Namespace, comm: Comm) -> int:
    from ..studies.paper import run_paper

    check_output(options, comm, folders=[])
    print(run_paper(options.tables, options.output, options.seed, options.draws, comm, not options.quiet))
    print(f"Wrote the tables and figures to {options.output}.")
    return ANSWERED


def resolution(options: Namespace, comm: Comm) -> int:
    from ..api.inputs import as_case, is_prepared
    from ..api.preparation import resolution

    case = None if is_prepared(options.case) else as_case(options.case)
    check_output(options, comm, case, folders=[options.output])
    if case is None and not is_root(comm):
        return ANSWERED  # there is nothing to share out
    chosen = _chosen(options, "radius", "sources", "false_alarm_rate")
    maps = resolution(case or options.case, options.points, **chosen, **_runtime(options, comm))
    _deliver(maps, text.resolution, options, options.output)
    return ANSWERED


def shape(options: Namespace, comm: Comm) -> int:
    from ..api.inputs import as_case
    from ..api.outlines import recover_shape
    from ..api.output import save_json

    def checkpoint(result: Result) -> None:
        """A job that is killed outright still leaves its best iterate."""
        on_root(comm, lambda: save_json(result, options.output))

    case = as_case(options.case)
    check_output(options, comm, case, folders=[options.output])
    chosen = _chosen(options, "sources", "max_solves", "baseline", "exact", "draws", "seed")
    callback = None if options.output is None else checkpoint
    result = recover_shape(case, options.data, callback=callback, **chosen, **_runtime(options, comm))
    _deliver(result, text.result, options, options.output, case.inclusions)
    ran_its_course = result.details["finished"] or result.details["solves"] >= options.max_solves
    return ANSWERED if ran_its_course else INTERRUPTED


def prepare(options: Namespace, comm: Comm) -> int:
    from ..api.inputs import as_case
    from ..api.preparation import prepare

    case = as_case(options.case)
    check_output(options, comm, case)
    detector = prepare(case, options.points, sources=options.sources, **_runtime(options, comm))
    detector.save(options.output)
    if not options.quiet:
        content = f"{len(detector.points)} electrodes and {', '.join(detector.sources) or 'any currents'}"
        print(f"Wrote a detector for {content} to {options.output}.", file=sys.stderr)
    return ANSWERED
