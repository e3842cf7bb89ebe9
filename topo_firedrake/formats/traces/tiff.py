"""Films as TIFF stacks, with ImageJ's or OME's time between frames."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import TYPE_CHECKING

from ... import limits
from ...errors import InputError
from .traces import CUT_SHORT, Traces, milliseconds, parsing, require_size

if TYPE_CHECKING:
    from tifffile import TiffFile

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_tiff(path: Path) -> Traces:
    with parsing("TIFF"), _refusing_damage(), path.open("rb") as stream:
        import tifffile

        # OME's metadata may name other files, which are not followed.
        with tifffile.TiffFile(stream, is_ome=False, is_mmstack=False, is_ndtiff=False) as file:
            series, first = file.series, file.pages.first
            # A program that appends frame by frame leaves a series for each.
            is_paged = len(series[0].shape) == 2
            shape = (len(file.pages), *first.shape) if is_paged else series[0].shape
            shape = tuple(length for length in shape if length > 1)
            if len(shape) != 3 or series[0].axes.endswith("S"):
                raise InputError(
                    f"a film is a stack of grey frames, but this has the shape {'×'.join(map(str, shape))}; "
                    "save all frames of one channel in one file"
                )
            require_size(math.prod(shape[1:]), shape[0])
            frames = file.asarray(key=slice(None)) if is_paged else series[0].asarray()
            return Traces.of_film(frames.reshape(shape), _rate(file))


def _rate(file: "TiffFile") -> float | None:
    notes, text = file.imagej_metadata or {}, file.pages.first.description
    step, unit = notes.get("finterval"), notes.get("tunit", "s")
    if found := re.search(r'\bTimeIncrement="([^"]+)"', text):
        named = re.search(r'\bTimeIncrementUnit="([^"]+)"', text)
        step, unit = float(found[1]), named[1] if named else "s"
    return 1e3 / (step * size) if step and (size := milliseconds(unit)) else None


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """The library only logs a broken chain of frames, and returns those before the break."""
    logger, log = logging.getLogger("tifffile"), BufferingHandler(limits.TRACE_VALUES)
    logger.addHandler(log)
    try:
        yield
    finally:
        logger.removeHandler(log)
        if any(record.levelno >= logging.ERROR for record in log.buffer):
            raise InputError(f"{CUT_SHORT} or damaged, as some frames cannot be found; copy or export it again")
