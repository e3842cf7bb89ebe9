"""The European Data Format: EDF, EDF+, and BioSemi's BDF with 24 bits."""

from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.matching import listed
from .traces import CUT_SHORT, Traces, millivolts, parsing, require_size, voltage_channels

_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
# The bytes of the header's fixed part, and of each signal's; and those of a signal's before its samples per record.
_PART, _BEFORE_COUNT = 256, 216


def is_edf(head: bytes) -> bool:
    """A table of numbers may start as EDF does, but has a line break within the length of its header."""
    return head.startswith(_BDF) or (head.startswith(_EDF) and b"\n" not in head[:_PART] and len(head) >= _PART)


def read_edf(path: Path) -> Traces:
    with parsing("EDF"):
        import edfio

        read = edfio.read_bdf if _checked_width(path) == 3 else edfio.read_edf
        file = read(path.absolute(), header_encoding="latin-1")
        if file.reserved.startswith(("EDF+D", "BDF+D")) and not file.is_continuous:
            raise InputError("the recording has gaps (EDF+D); export one continuous part of it")
        if not (signals := file.signals):
            raise InputError("the file holds annotations alone; give the one with the signals")
        labels = [own.label.strip() for own in signals]
        # The standard asks for uV, but µ comes in Latin-1 and in UTF-8.
        units = [own.physical_dimension.replace("Âµ", "u").replace("Î¼", "u") for own in signals]
        kept, warnings = voltage_channels(labels, units)
        rates = Counter(signals[index].sampling_frequency for index in kept)
        rate = max(rates, key=lambda own: (rates[own], own))
        if others := [labels[index] for index in kept if signals[index].sampling_frequency != rate]:
            warnings.append(f"skipped {listed(others)}, whose rate is not the others' {rate:g} Hz")
        kept = [index for index in kept if signals[index].sampling_frequency == rate]
        values = np.empty((len(kept), file.num_data_records * signals[kept[0]].samples_per_data_record), np.float32)
        for row, index in zip(values, kept, strict=True):
            own = signals[index]
            if own.digital_min == own.digital_max or own.physical_min == own.physical_max:
                raise InputError(f"{labels[index]!r} has no scale, as its minimum is its maximum; export it again")
            row[:] = own.data * (millivolts(units[index]) or 1)
    named = [labels[index] for index in kept]
    return Traces(values, rate, named if all(named) else None, bool(millivolts(units[kept[0]])), warnings=warnings)


def _checked_width(path: Path) -> int:
    """A sample's bytes. The library reads a file of any size, and passes over its missing end."""
    with path.open("rb") as stream:
        head, size = stream.read(_PART), path.stat().st_size
        if len(head) < _PART or size < _PART * (1 + (count := int(head[252:]))):
            raise InputError(f"{CUT_SHORT} within its header; copy it again")
        stream.seek(_PART + count * _BEFORE_COUNT)
        lengths = [int(stream.read(8)) for _ in range(count)]
    width, declared = 3 if head.startswith(_BDF) else 2, int(head[236:244])
    held = (size - _PART * (1 + count)) // (width * sum(lengths))
    require_size(count, max(declared, held) * sum(lengths) // count)
    if held < declared:
        raise InputError(f"{CUT_SHORT}: it declares {declared:,} data records, but holds {held:,}; copy it again")
    if float(head[244:252]) <= 0:
        raise InputError("the sampling rate is missing, as the header's data records last 0 s; export the file again")
    return width
