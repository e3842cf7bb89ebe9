"""Sizes past which input is refused before anything is allocated. docs/formats.md lists them."""

from .errors import InputError

CASE_BYTES = 2**20
DATA_BYTES = 2**28
UNPACKED_BYTES = 2 * DATA_BYTES
MESH_BYTES = 2**32
MESH_COLUMNS = 1_000
DETECTOR_BYTES = 2**35
SAMPLES = 200_000
# Of a beat: the rows, each an electrode at one time; the frames that are simulated; and the time steps.
TIMED_ROWS = 5_000_000
FRAMES = 100_000
STEPS = 200_000
# Of a raw recording: a file's bytes, and its channels times its samples. Three hours of twelve leads at 1 kHz fit.
TRACE_BYTES = 2**30
TRACE_VALUES = 2**27
PATCH_SAMPLES = 1_000
SOURCES = 64
# Electrodes that carry current. Work and memory grow with the cube of their number.
PADS = 256
DEGREE = 5
REFINEMENTS = 10
CELLS = 20_000_000
INCLUSIONS = 100
POLYGON_VERTICES = 2_000
FITTED_INCLUSIONS = 10
EXPRESSION_LENGTH = 4_000
EXPRESSION_DEPTH = 100
SEED = 2**63
DRAWS = 10_000
SOLVES = 100_000
MAGNITUDE = 1e50
# Stands in for zero in a divisor. Its square, and that square's reciprocal, are still ordinary numbers.
TINY = 1e-150
# The median absolute value of a standard normal number.
NORMAL_MAD = 0.6745


def require_at_most(amount: float, limit: float, what: str, remedy: str) -> None:
    if amount > limit:
        raise InputError(f"{amount:,.0f} {what} are more than the limit of {limit:,.0f}; {remedy}")
