"""What a column's name says, by the tables in names.toml and vendors.toml."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

from pvstream.sheets.dates import folded
from pvstream.sheets.units import Unit, split_unit, unit_named, units_of

_TABLE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_SYMBOLS: dict[str, str] = _TABLE["symbols"]
VENDORS: dict[str, dict[str, str]] = tomllib.loads(Path(__file__).with_name("vendors.toml").read_text("utf-8"))
_PHRASES = [(re.compile(phrase), f" {words} ") for own in VENDORS.values() for phrase, words in own.items()]
_WORDS: dict[str, set[str]] = {}
for _meanings, _words in _TABLE["words"].items():
    for _word in _words.split():
        _WORDS.setdefault(folded(_word), set()).update(_meanings.split())

_DEVICES = "|".join(sorted(_TABLE["words"]["device"].split(), key=len, reverse=True))
_DEVICE = re.compile(
    rf"(?<![^\W\d_])(?:{_DEVICES})[ _#.-]*(?:[a-z]?\d+(?:[._-]\d+)*|(?<=[ _-])[a-d](?![^\W_]))", re.IGNORECASE
)
# The first that a name holds is what it measures: "current power" is a power.
_QUANTITIES = ("temp", "light", "rain", "power", "energy", "voltage", "current", "status", "filled")
_OF_KIND = {"temperature": "temp", "irradiance": "light", "irradiation": "light"}
_NO_BARE_UNITS = ("vac", "vdc", "va", "pa", "t", "h", "oc", "ws")  # among a name's words, these mean other things
_PLACES = {"ac", "dc", "module", "air"}


@dataclass(frozen=True)
class Name:
    quantity: str | None
    tags: frozenset[str]
    unit: Unit | None
    device: str
    """Such as "Inverter 3", as written."""
    index: tuple[str, ...]
    """Its other numbers and lone letters, which count inputs, phases or sensors."""
    unknown: tuple[str, ...]


def _joins(word: str) -> bool:
    """Whether a word is looked for inside others. "de" and "in" would be found everywhere."""
    return word in _WORDS and (len(word) > 2 or word >= "\u2e80" or bool(_WORDS[word] & {"ac", "dc", "line", "label"}))


@cache
def _pieces(run: str) -> tuple[str, ...]:
    """A run of letters as the fewest known words. Letters may be left over only beside a word long enough to trust."""
    if run in _WORDS:
        return (run,)
    best: list[tuple[float, tuple[str, ...]]] = [(0, ())]
    for stop in range(1, len(run) + 1):
        costs = []
        for start in range(stop):
            piece = run[start:stop]
            known = _joins(piece) or (piece in _SYMBOLS and (start == 0 or stop == len(run)))
            known |= start > 1 and piece in ("r", "s")  # a phase, or the s that links German words
            costs.append((best[start][0] + (1 if known else 1.5 + len(piece)), (*best[start][1], piece)))
        best.append(min(costs))
    pieces = best[-1][1]
    trusted = {piece for piece in pieces if piece in _WORDS and (len(piece) >= 4 or piece >= "\u2e80")}
    if all(piece in _WORDS or piece in _SYMBOLS for piece in pieces) and sum(map(_joins, pieces)):
        return pieces
    if not trusted:
        return (run,)
    rest = "".join(piece for piece in pieces if piece not in trusted and not (piece in _WORDS and len(piece) > 1))
    kept = (piece for piece in pieces if piece in trusted or (piece in _WORDS and len(piece) > 1))
    return (*kept, rest) if len(rest) > 1 else tuple(kept)


def _unit_among(tokens: list[str]) -> Unit | None:
    """Takes a unit out of the words of a name such as power_kw. A lone letter counts only last, and if it fits."""
    for n in reversed(range(len(tokens))):
        for count in (3, 2, 1):
            text = "".join(tokens[n : n + count])
            unit = unit_named(text)
            if unit is None or text in _WORDS or text in _NO_BARE_UNITS:
                continue
            others = {tag for word in tokens[:n] for piece in _pieces(word) for tag in _WORDS.get(piece, ())}
            fits = quantity_of_kind(unit.kind) in others and not others & {"phase"}
            if (len(text) > 1 and text not in ("ma", "mm")) or (n == len(tokens) - 1 and (fits or tokens == ["w"])):
                del tokens[n : n + count]
                return unit
    return None


def _tokens(text: str) -> list[str]:
    text = re.sub(r"['’]s\b", "", folded(text)).strip(" ,:-_/|")
    for phrase, words in _PHRASES:
        text = phrase.sub(words, text)
    tokens = re.findall(r"\d+|[^\W\d_]{1,40}", text)
    return list(tokens[0]) if len(tokens) == 1 and re.fullmatch("[vui][abc]", tokens[0]) else tokens


def _without_unit(label: str) -> tuple[str, Unit | None]:
    """In "Energy Wh (A)" the letter in brackets is a phase, as the name has its unit already."""
    if (found := re.fullmatch(r"(.+)[(\[]([ABC])[)\]]\s*", label)) and (
        split_unit(found[1])[1] or ((own := _unit_among(_tokens(found[1]))) and own.kind in ("power", "energy"))
    ):
        label = f"{found[1]} phase {found[2]}"
    return split_unit(label)


def _fitting(unit: Unit | None, quantity: str | None) -> Unit | None:
    """Light in W or kWh is per square metre. WS is a weather station, unless it is said of energy."""
    if unit and unit.name == "Ws" and quantity not in ("energy", "power"):
        return None
    if unit and quantity == "light" and unit.kind in ("power", "energy"):
        return next(
            (own for own in units_of("irradiance") + units_of("irradiation") if own.name == f"{unit.name}/m²"), unit
        )
    return unit


@cache
def read_name(label: str) -> Name:
    text, unit = _without_unit(label[:200])
    device = found[0] if (found := _DEVICE.search(text)) else ""
    tokens = _tokens(_DEVICE.sub(" ", text, 1))
    unit = unit or _unit_among(tokens)
    pieces = [piece for token in tokens for piece in ((token,) if token.isdigit() else _pieces(token))]
    tags, symbols, index, unknown = set(), [], [], []
    for piece in pieces:
        if piece in _SYMBOLS:
            symbols.append(piece)
        elif piece.isdigit() or (len(piece) == 1 and piece.isascii() and piece != "l"):
            index.append(piece)
        elif piece in _WORDS:
            tags |= _WORDS[piece]
        else:
            unknown.append(piece)
    # Among words that we do not know, a letter is a symbol only before the place that it is of, as in p_ac or Tmod.
    placed = any([one] == symbols[:1] and _WORDS.get(two, set()) & _PLACES for one, two in pairwise(pieces))
    if symbols and not tags & {*_QUANTITIES, "time"} and (placed or (not unknown and len(index) < 3)):
        tags.add(_SYMBOLS[symbols.pop(0)])
    quantity = next((quantity for quantity in _QUANTITIES if quantity in tags), None)
    return Name(quantity, frozenset(tags), _fitting(unit, quantity), device, (*index, *symbols), tuple(unknown))


def device_key(device: str) -> str:
    """The same for "INV 1" and "inv_1"."""
    return re.sub(r"[\s_#-]", "", device.casefold())


def quantity_of_kind(kind: str | None) -> str | None:
    return _OF_KIND.get(kind or "", kind)


def quantity_of(name: Name, unit: Unit | None) -> str | None:
    """A unit outweighs a word: "Production (W)" is a power, and so is a name in a language that we lack."""
    if "other" in name.tags or (unit and unit.kind == "other"):
        return None
    return quantity_of_kind(unit.kind) if unit else name.quantity
