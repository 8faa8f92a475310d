"""The fault classifier and its stored form: LightGBM's own text, in JSON, gzipped. It holds no pickle."""

import gzip
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import lightgbm
import msgspec
import numpy as np

from pvstream.errors import InputError
from pvstream.prognosis.faults import VERDICTS
from pvstream.settings import Settings

SHIPPED = Path(__file__).with_name("classifier.json.gz")
FORMAT = 1
"""A change to the symptoms or the verdicts needs a new one."""


class _Version(msgspec.Struct):
    format: int


class _Stored(_Version):
    verdicts: tuple[str, ...]
    trained_on: str
    trees: str


@dataclass(frozen=True)
class Classifier:
    booster: lightgbm.Booster
    trained_on: str

    def chances(self, features: dict[str, np.ndarray], wanted: np.ndarray) -> np.ndarray:
        """The probability of each of the VERDICTS, along a new last axis. NaN where it is not wanted."""
        found = np.full((*wanted.shape, len(VERDICTS)), np.nan)
        if wanted.any():
            rows = np.column_stack([features[name][wanted] for name in self.booster.feature_name()]).astype("f4")
            found[wanted] = self.booster.predict(rows, num_threads=1)
        return found

    def packed(self) -> bytes:
        stored = _Stored(FORMAT, VERDICTS, self.trained_on, self.booster.model_to_string())
        return gzip.compress(msgspec.json.encode(stored), mtime=0)


@lru_cache(maxsize=2)
def unpacked(packed: bytes) -> Classifier:
    """Raises ValueError with the reason."""
    try:
        text = gzip.decompress(packed)
        if (found := msgspec.json.decode(text, type=_Version).format) > FORMAT:
            raise ValueError(f"it has format {found}, newer than {FORMAT}: upgrade pvstream")
        stored = msgspec.json.decode(text, type=_Stored)
        if stored.verdicts != VERDICTS:
            raise ValueError("it names other faults than this release does")
        return Classifier(lightgbm.Booster(model_str=stored.trees), stored.trained_on)
    except (OSError, EOFError, zlib.error, msgspec.MsgspecError, lightgbm.basic.LightGBMError):
        raise ValueError("it is damaged, or `pvstream train` did not write it") from None


def load_classifier(settings: Settings) -> bytes:
    """The one that the settings name, checked here so that a bad file fails once and not for every plant."""
    path = Path(settings.prognosis.twin.classifier or SHIPPED).expanduser()
    try:
        unpacked(packed := path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the classifier {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"Cannot use the classifier {path}: {error}") from None
    return packed
