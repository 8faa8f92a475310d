"""SunSpec devices over Modbus TCP. It only reads."""

import re
import struct
import threading
import time
from collections.abc import Iterator, Sequence
from functools import cache

from sunspec2.device import Group, ModelError, get_model_def
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP, SunSpecModbusClientModel
from sunspec2.modbus.modbus import ModbusClientException

from pvstream.collect import sunspec_models as models
from pvstream.collect.buffer import Buffer
from pvstream.collect.samples import Origin, Sample
from pvstream.collect.source import Source
from pvstream.settings.collect import Collect, SunSpec

_BASES = (40000, 0, 50000)
_ENDS = (0, 0xFFFF)
_LAST_ADDRESS = 0xFFFF
_definition = cache(get_model_def)

Place = tuple[int, int, int]
"""A model's number, address and length."""


class _Unreadable(Exception):
    pass


def _is_no_register(error: ModbusClientException) -> bool:
    """Exceptions 1 to 3 blame the request. The others say that the device is busy, broken or away."""
    return bool(re.match(r"Modbus exception [123]\b", str(error)))


def _pair(client: SunSpecModbusClientDeviceTCP, address: int) -> bytes:
    try:
        return client.read(address, 2)
    except ModbusClientException as error:
        if _is_no_register(error):
            return b""
        raise


def _places(client: SunSpecModbusClientDeviceTCP) -> Iterator[Place]:
    """pysunspec2's own scan fails on a map with no end mark, and on any vendor's model that it cannot parse."""
    if (base := next((base for base in _BASES if _pair(client, base) == b"SunS"), None)) is None:
        raise _Unreadable("it answers, but has no SunSpec registers: turn SunSpec on in it, and check its unit")
    address = base + 2
    while address < _LAST_ADDRESS and len(header := _pair(client, address)) == 4:
        number, length = struct.unpack(">HH", header)
        if number in _ENDS:
            return
        if number in models.USED:
            yield number, address, length
        address += 2 + length


def _name(device: SunSpec) -> str:
    return f"{device.plant} {device.array or 'weather'} at {device.host}:{device.port}, unit {device.unit}"


class Gateway(Source):
    """The devices at one address. They are asked in turn, as many gateways allow only one connection."""

    def __init__(self, devices: Sequence[SunSpec], buffer: Buffer, settings: Collect) -> None:
        super().__init__(buffer)
        self._devices, self._settings = list(devices), settings
        self._places: dict[SunSpec, list[Place]] = {}

    def _model(self, client: SunSpecModbusClientDeviceTCP, device: SunSpec, place: Place) -> Iterator[Group]:
        """Made anew for each sample, so that no value is left over from the last."""
        number, header = place[0], struct.pack(">HH", place[0], place[2])
        try:
            model = SunSpecModbusClientModel(*place, _definition(number), header, client)
            if number != models.COMMON:
                model.read()
        except (ModelError, ModbusClientException) as error:
            if isinstance(error, ModbusClientException) and not _is_no_register(error):
                raise
            self.warn(f"{_name(device)}: its model {number} cannot be read, and is left out: {error}")
            return
        if model.points["ID"].value != number:
            raise _Unreadable("its registers have moved")
        yield model

    def _read(self, device: SunSpec) -> list[list[Group]]:
        """The models of each piece of equipment that the unit stands for."""
        client = SunSpecModbusClientDeviceTCP(device.unit, device.host, device.port, self._settings.timeout_seconds)
        pieces: list[list[Group]] = [[]]
        try:
            client.connect()  # anew each time, so that a late answer is never taken for that of another request
            places = self._places.pop(device, None) or list(_places(client))
            for model in (model for place in places for model in self._model(client, device, place)):
                if model.model_id == models.COMMON:
                    pieces.append([])
                pieces[-1].append(model)
        finally:
            client.disconnect()
        self._places[device] = places
        return pieces

    def _samples(self, device: SunSpec) -> list[Sample]:
        pieces, station = self._read(device), Origin(device.plant, device.group)
        samples = [sample for piece in pieces for sample in models.weather_samples(piece, station)]
        for n, piece in enumerate(filter(models.makes_power, pieces), 1):
            if not device.array:
                raise _Unreadable("it is an inverter or a combiner box, so it needs an `array` in the settings")
            if not models.is_inverter(piece) and not device.inverter:
                raise _Unreadable("it is a combiner box: name the array that it feeds, as `inverter` in the settings")
            array = device.array if n == 1 else f"{device.array}-{n}"
            feeds = "" if models.is_inverter(piece) else device.inverter
            samples += models.power_samples(piece, station._replace(array=array, inverter=feeds))
            self.entries[device.plant, array] = {"pac0": models.rating(piece)}
        if not samples:
            self._places.pop(device)  # one that is waking up may not show all its models yet
            raise _Unreadable("it gives no value of an inverter, a string or the weather")
        return samples

    def _poll(self, device: SunSpec) -> bool:
        try:
            samples = self._samples(device)
        except Exception as error:  # whatever one device answers, the others go on
            self.failed(_name(device), str(error))
            return False
        self.works(_name(device))
        self.buffer.take(samples)
        return True

    def once(self) -> None:
        for device in self._devices:
            self._poll(device)

    def _round(self) -> None:
        """The dead are tried last and in turn, so that they cost the others at most one timeout."""
        dead = [device for device in self._devices if _name(device) in self.failures]
        for device in self._devices:
            if device not in dead:
                self._poll(device)
        for device in dead:
            if not self._poll(device):
                self._devices.remove(device)
                self._devices.append(device)
                return

    def follow(self, stop: threading.Event) -> None:
        while not stop.is_set():
            began = time.monotonic()
            self._round()
            stop.wait(max(0, began + self._settings.poll_seconds - time.monotonic()))
