"""The commands and their options."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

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


def _option(text: str) -> tuple[str, str | None]:
    name, _, value = text.partition("=")
    return name.lstrip("-"), value or None


_SHARED: dict[str, dict[str, Any]] = {
    "case": {"metavar": "CASE", "type": Path, "help": "the case file (TOML)"},
    "data": {"metavar": "DATA", "type": Path, "help": "the measurements (CSV or .xlsx)"},
    "points": {
        "metavar": "POINTS",
        "type": Path,
        "help": "a table with the electrodes' x, y (and z); a data file will do",
    },
    "--sources": {"metavar": "A,B", "type": _names, "help": "use only these sources"},
    "--json": {"action": "store_true", "help": "print the result as one line of JSON"},
    "--false-alarm-rate": {
        "metavar": "P",
        "type": float,
        "default": 0.005,
        "help": "how often noise alone may pass for an inclusion (default: 0.005)",
    },
    "--method": {
        "choices": ("fit", "gradient"),
        "default": "fit",
        "help": "gradient is the paper's method (default: fit)",
    },
    "--petsc": {
        "metavar": "OPTION=VALUE",
        "type": _option,
        "action": "append",
        "default": [],
        "help": "a PETSc solver option, such as pc_type=gamg; may be repeated",
    },
}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="topo-firedrake",
        description="Find small, poorly conducting inclusions in heart tissue from potentials on its boundary.",
        epilog="Start with 'topo-firedrake demo'. "
        "Exit status: 0 for an answer, 2 for bad input, 1 for a failed computation or check.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, shared: str, output: str | None = None, **how: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        for argument in shared.split():
            sub.add_argument(argument, **_SHARED[argument])
        if output:
            default = " (default: %(default)s)" if "default" in how else ""
            sub.add_argument("-o", "--output", type=Path, help=output + default, **{"metavar": "DIR", **how})
        sub.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        return sub

    folder = "write the result, a figure and files for ParaView into this folder"
    command(
        "demo",
        "locate an inclusion in packaged data, and draw it",
        "--method --json",
        folder,
        default="topo-firedrake-demo",
    )

    simulate = command(
        "simulate",
        "compute boundary data for the case's inclusions",
        "case --petsc",
        "the CSV file to write",
        metavar="DATA",
        required=True,
    )
    simulate.add_argument("--at", **{**_SHARED["points"], "help": "take the samples' places from this data file"})
    simulate.add_argument(
        "--noise",
        metavar="P",
        type=float,
        default=0.0,
        help="the paper's noise: 0.01 scales each value by 0.995 to 1.005",
    )
    simulate.add_argument("--seed", metavar="N", type=int, help="make the noise repeatable")

    locate = command("locate", "find inclusions from boundary data", "--method --sources --json --petsc", folder)
    locate.add_argument("case", **{**_SHARED["case"], "help": "the case file (TOML), or a file from 'prepare'"})
    locate.add_argument("data", nargs="+", **_SHARED["data"])
    fit = locate.add_argument_group("the fit")
    fit.add_argument("--count", metavar="N", type=int, help="fix the number of inclusions")
    fit.add_argument("--baseline", metavar="HEALTHY", type=Path, help="a recording of the same tissue when healthy")
    fit.add_argument("--false-alarm-rate", **_SHARED["--false-alarm-rate"])
    paper = locate.add_argument_group("the paper's method")
    paper.add_argument(
        "--weights", choices=("paper", "uniform"), default="paper", help="of the sources and patches (default: paper)"
    )
    paper.add_argument(
        "--ellipse",
        metavar="A,B,ANGLE",
        type=_ellipse,
        help="assume this shape, with the angle in degrees (default: a disc)",
    )
    paper.add_argument("--margin", metavar="D", type=float, default=0.0, help="search only this far from the boundary")
    paper.add_argument(
        "--settle", metavar="D", type=float, help="add sources until the position moves by less than this"
    )

    command("check", "compare the hand-derived adjoint with pyadjoint", "case data --sources --json --petsc")

    tables = command(
        "paper", "rerun the paper's tables and figures", "", "the folder to write", default="topo-firedrake-paper"
    )
    tables.add_argument(
        "tables", metavar="TABLE", nargs="*", help="1 to 5, or L for the L-shaped inclusion (default: all)"
    )
    tables.add_argument("--seed", metavar="N", type=int, default=0, help="of the noise (default: 0)")
    tables.add_argument("--draws", metavar="N", type=int, help="per noise level (default: the paper's 100 and 20)")

    resolution = command(
        "resolution",
        "map what these electrodes can see at the case's noise",
        "case points --sources --false-alarm-rate --json --petsc",
        "write the maps and a figure into this folder",
    )
    resolution.add_argument("--radius", metavar="R", type=float, help="of the inclusion whose position error is mapped")

    shape = command(
        "shape",
        "recover the outlines of inclusions that are not small (2D)",
        "case data --sources --json --petsc",
        folder,
    )
    shape.add_argument("--max-solves", metavar="N", type=int, default=100, help="stop after this many (default: 100)")

    command(
        "prepare",
        "store the finite element work, for 'locate' to reuse",
        "case points --sources --petsc",
        "the file to write",
        metavar="FILE",
        required=True,
    )
    return parser
