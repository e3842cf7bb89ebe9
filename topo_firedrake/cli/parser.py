"""The commands and their options."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..errors import InputError
from ..experiments.registry import BUILT_IN, DEFAULT


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _ellipse(text: str) -> tuple[float, ...]:
    try:
        a, b, angle = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give two semi-axes and an angle, as in 2,1,30, not {text!r}") from None
    return a, b, angle


def _noise(text: str) -> float | str:
    try:
        return text if text == "case" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a fraction, as in 0.01, or the word case, not {text!r}") from None


def _option(text: str) -> tuple[str, str | None]:
    name, *value = re.split(r"\s*=\s*|\s+", text.strip(), maxsplit=1)
    return name, "".join(value) or None


# Each argument's placeholder, type, default and help. Commands that share one share all of these.
_ARGUMENTS: dict[str, tuple[str, Callable[[str], object], object, str]] = {
    "case": ("CASE", Path, None, "the case file (TOML)"),
    "prepared": ("CASE", Path, None, "the case file (TOML), or a file from 'prepare'"),
    "data": (
        "DATA",
        Path,
        None,
        "a table of readings (CSV, .xlsx, .mat, .npy, .npz), or a raw recording; FILE:NAME chooses an array",
    ),
    "recording": (
        "RECORDING",
        Path,
        None,
        "WFDB, EDF, a MATLAB ts structure, IGB, a table with times, or an optical-mapping film (TIFF or NumPy)",
    ),
    "--rate": ("HZ", float, None, "the sampling rate, if the file states none"),
    "--after": ("MS", float, None, "measure ST levels this long after the J point (default: 60)"),
    "--kind": (
        "KIND",
        str,
        None,
        "for activation times: electrogram or action-potential (default: detected from the traces)",
    ),
    "points": (
        "[POINTS]",
        Path,
        None,
        "a table of electrode positions; for electrode currents, one with the columns a, b, m, n "
        "(default: from [electrodes])",
    ),
    "--sources": ("A,B", _names, None, "use only these sources or pacings; not for electrode currents"),
    "--at": (
        "POINTS",
        Path,
        None,
        "simulate the same electrodes, leads, sample times or current patterns as this data file has",
    ),
    "--fields": ("DIR", Path, None, "also write a beat's frames into this folder, for ParaView"),
    "--noise": (
        "P",
        _noise,
        0.0,
        "add uniform relative noise (0.01 scales each value by 0.995 to 1.005); or 'case' for the case's [noise]",
    ),
    "--absolute-noise": ("S", float, 0.0, "add normal noise of this standard deviation, in the readings' unit"),
    "--count": ("N", int, None, "fix the number of inclusions"),
    "--baseline": ("HEALTHY", Path, None, "a recording of the same body without the inclusions"),
    "--false-alarm-rate": (
        "P",
        float,
        0.005,
        "the accepted probability of reporting an inclusion in healthy tissue (default: %(default)s)",
    ),
    "--ellipse": ("A,B,ANGLE", _ellipse, None, "assume this shape, with the angle in degrees (default: a disc)"),
    "--margin": ("D", float, 0.0, "search only at least this far from the boundary"),
    "--settle": ("D", float, None, "add sources until the position moves by less than this"),
    "--draws": ("N", int, None, "the number of noisy trials per noise level (default: the paper's 100 and 20)"),
    "--radius": ("R", float, None, "the radius of the inclusion whose position error is mapped"),
    "--max-solves": ("N", int, 100, "stop after this many solves of the model (default: %(default)s)"),
}
_CHOICES = {
    "--method": (
        ("fit", "gradient"),
        "fit gives sizes and error bars; gradient is the paper's topological gradient, "
        "for stationary potentials and beats (default: fit)",
    ),
    "--weights": (("paper", "uniform"), "how sources and boundary patches are weighted (default: paper)"),
}
_SWITCHES = {
    "--json": "print the result as one line of JSON",
    "--exact": "take the case as exact: calibrate nothing, and leave out no electrode",
}
_FOLDER = "write the result, a figure and files for ParaView into this folder"


def _add(parser: argparse._ActionsContainer, names: str) -> None:
    for name in names.split():
        if name in _SWITCHES:
            parser.add_argument(name, action="store_true", help=_SWITCHES[name])
        elif name == "--petsc":
            text = "a PETSc solver option, such as pc_type=gamg; may be repeated"
            parser.add_argument(name, metavar="OPTION=VALUE", type=_option, action="append", default=[], help=text)
        elif name in _CHOICES:
            choices, text = _CHOICES[name]
            parser.add_argument(name, choices=choices, default=choices[0], help=text)
        else:
            placeholder, kind, default, text = _ARGUMENTS[name]
            action = parser.add_argument(
                "case" if name == "prepared" else name, metavar=placeholder, type=kind, default=default, help=text
            )
            if name == "points":  # with nargs="?", argparse would refuse POINTS after an option
                action.required = False


def _output(parser: argparse.ArgumentParser, text: str, placeholder: str = "DIR", default: str | None = None) -> None:
    """A file must be named, and a folder need not be."""
    if default:
        text += f" (default: {default})"
    required = placeholder != "DIR"
    parser.add_argument("-o", "--output", metavar=placeholder, type=Path, default=default, required=required, help=text)


def _draws(parser: argparse.ArgumentParser) -> None:
    text = "draw N samples of the inclusions from the posterior; -o writes them, and a probability map"
    parser.add_argument("--draws", metavar="N", type=int, default=0, help=text)
    parser.add_argument("--seed", metavar="S", type=int, default=0, help="the random seed of the draws (default: 0)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="topo-firedrake",
        description="Find lesions and other inclusions from ST shifts, activation maps, stationary potentials, "
        "paced beats or electrode currents. The case file says which.",
        epilog="Start with 'topo-firedrake demo'. "
        "Exit status: 0 for an answer, 2 for bad input, 1 for a failed computation or check.",
        allow_abbrev=False,  # an abbreviation that works today would break when an option is added
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, arguments: str) -> argparse.ArgumentParser:
        sentence = f"{summary[0].upper()}{summary[1:]}."
        sub = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        _add(sub, arguments)
        sub.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        return sub

    sub = command("demo", "locate an inclusion in example data, and draw it", "--method --json")
    text = "the kind of data (default: %(default)s)"
    sub.add_argument("--experiment", choices=tuple(BUILT_IN), default=DEFAULT, help=text)
    _output(sub, _FOLDER, default="topo-firedrake-demo")

    summary = "compute a recording with the case's inclusions"
    sub = command("simulate", summary, "case --at --noise --absolute-noise --fields --petsc")
    sub.add_argument("--seed", metavar="N", type=int, help="make the noise repeatable")
    _output(sub, "the file to write: CSV, .tsv, .xlsx, .mat or .npz", "DATA")

    summary = "measure ST levels or activation times in a raw recording"
    sub = command("extract", summary, "case recording --rate --after --kind")
    _output(sub, "the table to write; a picture of what was done goes beside it, as .png", "TABLE")

    summary = "find the inclusions' number, places and sizes"
    sub = command("locate", summary, "prepared --method --sources --json --petsc")
    sub.add_argument("data", metavar="DATA", type=Path, nargs="+", help=_ARGUMENTS["data"][-1])
    _add(sub.add_argument_group("the fit"), "--count --baseline --exact --false-alarm-rate")
    _add(sub.add_argument_group("the paper's method (--method gradient)"), "--weights --ellipse --margin --settle")
    _draws(sub)
    _output(sub, _FOLDER)

    command(
        "check", "verify the model's derivatives, by pyadjoint or a Taylor test", "case data --sources --json --petsc"
    )

    sub = command("paper", "recompute the tables and figures of the paper by Beretta, Manzoni and Ratti", "--draws")
    sub.add_argument("tables", metavar="TABLE", nargs="*", help="1 to 5, or L for the L shape (default: all)")
    sub.add_argument("--seed", metavar="N", type=int, default=0, help="the random seed of the noise (default: 0)")
    _output(sub, "the folder to write", default="topo-firedrake-paper")

    summary = "map the smallest inclusion that these electrodes can detect, and its position error"
    sub = command("resolution", summary, "prepared points --sources --radius --false-alarm-rate --json --petsc")
    _output(sub, "write the maps and a figure into this folder")

    summary = "recover each inclusion's outline or surface"
    sub = command("shape", summary, "case data --sources --baseline --exact --max-solves --json --petsc")
    _draws(sub)
    _output(sub, _FOLDER)

    summary = "solve the model once and store it, so that 'locate' is fast; not for paced beats or activation maps"
    _output(command("prepare", summary, "case points --sources --petsc"), "the file to write", "FILE")
    return parser
