"""From MQTT messages to samples, by the user's mapping or the one for OpenDTU."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError

from pvstream.collect.samples import WEATHER, Origin, Sample
from pvstream.errors import InputError
from pvstream.records.reading import MAX_ID_LENGTH
from pvstream.records.time import reading_micros
from pvstream.settings.collect import GATES, Mqtt, Value
from pvstream.sheets.zones import zone_named

# Channel 0 is the inverter, and the others are its inputs.
_OPENDTU = {
    "0/power": "p_ac",
    "0/voltage": "v_ac",
    "0/current": "i_ac",
    "0/temperature": "temp_inverter",
    "0/yieldtotal": "energy_total",
    "{input}/current": "i_dc",
    "{input}/voltage": "v_dc",
    "status/limit_absolute": "p_limit",
    "status/limit_relative": "limit_percent",
    "status/reachable": "online",
}
_OFFLINE = ("0", "0.0", "false", "off", "offline", "no")
_NO_VALUE = ("", "null", "none", "nan", "unknown", "unavailable")
_PLACEHOLDER = r"\{(\w+)\}"


def _values(source: Mqtt) -> list[Value]:
    if re.search(r"[{}+#]", source.opendtu):
        raise InputError(f"opendtu is {source.opendtu!r}, not a base topic such as solar/")
    base = source.opendtu.removesuffix("/")
    ready = [Value(topic=f"{base}/{{array}}/{topic}", field=field) for topic, field in _OPENDTU.items()]
    for value in source.values:
        if not (value.array or "{array}" in value.topic) and (value.field not in WEATHER or "{input}" in value.topic):
            raise InputError(
                f"The {value.field} in {value.topic} is of no array: give array, or {{array}} in the topic"
            )
    return [*source.values, *(ready if source.opendtu else ())]


def _finder(path: str) -> Callable[[Any], Any]:
    try:
        return jmespath.compile(path or "@").search
    except JMESPathError:
        advice = 'such as ac.power or inverters[0]."AC Power"'
        raise InputError(f"The path {path!r} is not a JMESPath, {advice}") from None


def _matched(template: str, topic: str) -> dict[str, str] | None:
    """The names that the topic holds, if it fits."""
    levels, given, names = template.split("/"), topic.split("/"), {}
    if len(levels) != len(given):
        return None
    for level, text in zip(levels, given, strict=True):
        if found := re.fullmatch(_PLACEHOLDER, level):
            names[found[1]] = text
        elif level not in ("+", text):
            return None
    return names


def _content(payload: bytes) -> Any:
    text = payload.decode("utf-8-sig").strip()
    try:
        return json.loads(text)
    except ValueError:
        return text


def _measure(value: Value, found: Any) -> float | str:
    if isinstance(found, dict | list) or (isinstance(found, bool) and value.field not in ("online", "status")):
        raise ValueError(f"its {value.field} is {str(found)[:40]}, not a single number: check the path")
    if value.field in ("online", "status"):
        return str(found).encode(errors="replace").decode()[:MAX_ID_LENGTH]
    try:
        return float(found) * value.scale
    except ValueError:
        raise ValueError(f"its {value.field} is {found[:40]!r}, not a number") from None


class Mapping:
    def __init__(self, source: Mqtt, warn: Callable[[str, str], None]) -> None:
        self._source, self._warn, self._time = source, warn, _finder(source.time)
        try:
            self._zone = zone_named(source.timezone) if source.timezone else None
        except ValueError as error:
            raise InputError(f"The timezone of an MQTT source {error}") from None
        self._topics: dict[str, list[tuple[Value, Callable[[Any], Any]]]] = defaultdict(list)
        for value in _values(source):
            self._topics[value.topic].append((value, _finder(value.path)))
        self._gates: dict[tuple[Origin, str], float | str] = {}

    @property
    def filters(self) -> list[str]:
        """None that another covers, as a broker may send a message once for each that it fits."""
        every = list(dict.fromkeys(re.sub(_PLACEHOLDER, "+", topic) for topic in self._topics))
        return [one for one in every if not any(one != other and _matched(other, one) is not None for other in every)]

    def _origin(self, value: Value, names: dict[str, str]) -> Origin:
        source = self._source
        origin = Origin(names.get("plant", source.plant), source.group, value.array or names.get("array", ""))
        if (name := names.get("input")) is not None:
            origin = origin.input(f"PV{name}" if name.isdecimal() else name)
        if not all(names.values()) or not all(id_.isprintable() and len(id_) <= MAX_ID_LENGTH for id_ in origin):
            raise ValueError("a name in it is empty, too long or holds a control character")
        return origin

    def _stamp(self, content: Any) -> float | None:
        if not self._source.time:
            return None
        if not isinstance(found := self._time(content), str | int | float):
            raise ValueError(f"it has no time at {self._source.time}")
        if (stamp := reading_micros(found, self._zone)) is None:
            raise ValueError(f"its time {found!r} has no zone: give the source a timezone")
        return stamp / 1e6

    def _is_held_back(self, origin: Origin, field: str) -> bool:
        """A gateway may go on publishing, even zeros, for a device that it cannot reach. A limit of 100% is none."""
        device = origin._replace(array=origin.inverter or origin.array, inverter="")
        if str(self._gates.get((device, "online"))).lower() in _OFFLINE:
            return True
        return field == "p_limit" and float(self._gates.get((device, "limit_percent"), 0)) >= 100

    def _sample(self, value: Value, found: Any, names: dict[str, str], content: Any, old: bool) -> Iterator[Sample]:
        if found is None or str(found).lower() in _NO_VALUE:
            return
        origin, measure = self._origin(value, names), _measure(value, found)
        if value.field in GATES:
            self._gates[origin, value.field] = measure
        elif not old and not self._is_held_back(origin, value.field):
            yield Sample(origin, value.field, measure, self._stamp(content))

    def samples(self, topic: str, payload: bytes, retained: bool) -> Iterator[Sample]:
        """The first topic of the mapping that fits is used. A retained value may be days old, unless it says when."""
        fits = ((template, names) for template in self._topics if (names := _matched(template, topic)) is not None)
        template, names = next(fits, ("", {}))
        old = retained and not self._source.time
        for value, find in sorted(self._topics.get(template, ()), key=lambda pair: pair[0].field not in GATES):
            try:
                content = _content(payload)
                yield from self._sample(value, find(content), names, content, old)
            except (ValueError, OverflowError, RecursionError) as error:
                self._warn(f"A message on {topic} is passed over: {error}", f"{template} {value.field}")
