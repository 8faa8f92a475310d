"""A copy of a file that may still be being written, without the line that is under way."""

import re
import shutil
from pathlib import Path

from pvstream.records.time import TICK_SECONDS, tick_of_micros

_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")
_WIDE = {b"\xff\xfe\0\0": "utf-32-le", b"\0\0\xfe\xff": "utf-32-be", b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
_TAIL_BYTES = 1 << 22  # two of the longest lines that an import takes


def _encoding(head: bytes) -> str:
    """Only as far as line ends go, which all other encodings write alike."""
    unmarked = "utf-16-le" if head[1::2] == b"\0\0" else "utf-16-be" if head[::2] == b"\0\0" else "latin-1"
    return next((name for mark, name in _WIDE.items() if head.startswith(mark)), unmarked)


def _ending(line: str) -> int | None:
    """The length of a closing quote or of the decimals at its end."""
    decimals = r"[.,]\d+" if re.search("[;\t]", line) else r"\.\d+"
    return len(found[0]) if (found := re.search(rf'(?:{decimals}|(?<=[^,;\t])")$', line)) else None


def _is_whole(line: str, before: str, settled: bool) -> bool:
    """1234 may have been cut from 12345, and only time can tell. 12.34 below 56.78, or -150 below -150, is whole."""
    mark = max(";\t|", key=before.count) if re.search("[;\t|]", before) else "," if "," in before else " "
    if line.count(mark) < before.count(mark):
        return False
    same_end = line.rpartition(mark)[2] == before.rpartition(mark)[2]
    return settled or same_end or (_ending(line) is not None and _ending(line) == _ending(before))


def _without_last_tick(text: str) -> str:
    """If its lines come faster than ticks, since the rest of the file will add to that tick's mean."""
    lines = list(re.finditer(r"(?<![^\r\n])[^\r\n]*?(\d\d):(\d\d)(?::(\d\d))?", text))
    seconds = [3600 * int(line[1]) + 60 * int(line[2]) + int(line[3] or 0) for line in lines]
    last = list(dict.fromkeys(reversed(seconds)))[:2]
    if len(last) < 2 or abs(last[0] - last[1]) > TICK_SECONDS / 2:
        return text
    ticks = [tick_of_micros(second * 1_000_000) for second in seconds]
    kept = max((n + 1 for n, tick in enumerate(ticks) if tick != ticks[-1]), default=0)
    return text[: lines[kept].start()]


def snapshot(path: Path, copy: Path, settled: bool) -> bool:
    """Returns whether a last line was left out. A workbook or a Parquet file that is not whole cannot be opened."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, copy)
    with copy.open("r+b") as file:
        if (head := file.read(4)) in _BINARY:
            return False
        encoding, size = _encoding(head), file.seek(0, 2)
        width = len("\n".encode(encoding))
        start = file.seek(max(0, size - _TAIL_BYTES) // 4 * 4)
        tail = file.read((size - start) // width * width).decode(encoding, "replace")
        end = max(tail.rfind("\n"), tail.rfind("\r")) + 1
        before = tail[:end].rstrip("\r\n").rpartition("\n")[2].rpartition("\r")[2]
        cut = bool(tail[end:].strip()) and not _is_whole(tail[end:], before, settled)
        if cut:
            end = end if settled else len(_without_last_tick(tail[:end]))
            file.truncate(size - size % width - len(tail[end:].encode(encoding)))
        return cut
