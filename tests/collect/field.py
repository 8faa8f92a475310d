"""What stands at a plant: SunSpec devices on pymodbus's Modbus TCP server, a Mosquitto, and a logger's exports."""

import asyncio
import os
import shutil
import socket
import struct
import subprocess
import threading
from datetime import UTC, datetime

from paho.mqtt import publish
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import get_model_def

from pvstream.collect.buffer import Buffer
from pvstream.kafka.broker import free_port
from pvstream.records.messages import as_objects
from tests.chaos.rig import until

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC).timestamp()
_PACKED = {"int16": "h", "sunssf": "h", "float32": "f", "int32": "i", "acc32": "I", "uint32": "I", "uint64": "Q"}
_NOT_IMPLEMENTED = {
    "int16": b"\x80",
    "sunssf": b"\x80",
    "int32": b"\x80",
    "float32": b"\x7f\xc0",
    "acc32": b"\0",
    "string": b"\0",
}


def _packed(points, values):
    data = b""
    for point in points:
        kind, size, value = point["type"], 2 * point["size"], values.get(point["name"])
        if value is None:
            data += _NOT_IMPLEMENTED.get(kind, b"\xff" * size).ljust(size, b"\0")
        else:
            data += (
                value.encode().ljust(size, b"\0")
                if kind == "string"
                else struct.pack(f">{_PACKED.get(kind, 'H')}", value)
            )
    return data


def model(number, *blocks, **values):
    """A model's registers, with the raw values given. Every other point is marked as not implemented."""
    group = get_model_def(number)["group"]
    body = _packed(group["points"][2:], values)
    body += b"".join(_packed(group["groups"][0]["points"], block) for block in blocks)
    return struct.pack(">HH", number, len(body) // 2) + body


def inverter(watts, **more):
    return model(1, Mn="Maker") + model(103, **{"W": round(watts), "W_SF": 0, "St": 4} | more)


class Modbus:
    """`units` maps each unit to its models' registers. They may change, but not grow. The `silent` never answer."""

    def __init__(self, units, base=40000, end=b"\xff\xff\0\0"):
        self.units, self.silent, self.functions, self.port, self._end = units, set(), set(), free_port(), end
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self._start(base), self._loop).result()

    def _registers(self, unit):
        data = b"SunS" + self.units[unit] + self._end
        return list(struct.unpack(f">{len(data) // 2}H", data))

    def _device(self, unit, base):
        async def asked(function, start, address, count, registers, written):
            self.functions.add(function)
            while unit in self.silent:
                await asyncio.sleep(0.05)
            now = self._registers(unit)
            registers[base - start : base - start + len(now)] = now

        return SimDevice(unit, [SimData(base, values=self._registers(unit), datatype=DataType.REGISTERS)], action=asked)

    async def _start(self, base):
        devices = [self._device(unit, base) for unit in self.units]
        self._server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)

    def device(self, array="", unit=1, **more):
        return {"host": "127.0.0.1", "port": self.port, "unit": unit, "plant": "north", "array": array, **more}

    def stop(self):
        self.silent.clear()
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)


class Mosquitto:
    def __init__(self, folder, *lines):
        self.port, self._config, self._log = free_port(), folder / "mosquitto.conf", folder / "mosquitto.log"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        usual = [f"listener {self.port} 127.0.0.1", "log_type subscribe", "log_type error", "user root"]
        self._config.write_text("\n".join([*usual, *(lines or ["allow_anonymous true"]), ""]))
        self.start()

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "Mosquitto is not installed: on Debian, `apt install mosquitto`"
        with self._log.open("w") as log:
            self._process = subprocess.Popen([program, "-c", self._config], stderr=log)
        until(self._listens, 30)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def has_subscriber(self):
        return "+" in self._log.read_text()

    def publish(self, *messages, retain=False, **options):
        publish.multiple([(*message, 1, retain) for message in messages], "127.0.0.1", self.port, **options)

    def stop(self):
        self._process.kill()
        self._process.wait()


class Clock:
    def __init__(self, now=NOON):
        self.now = now

    def __call__(self):
        return self.now


def drained(buffer: Buffer):
    """The readings that wait, each as a dict of the fields that have a value, by array and UTC time of day."""
    readings = []
    buffer.drain(lambda table: readings.extend(as_objects(table)))
    fields = readings[0].__struct_fields__[3:] if readings else ()
    found = {
        (one.array_id, one.time[11:16]): {name: getattr(one, name) for name in fields if getattr(one, name) is not None}
        for one in readings
    }
    assert len(found) == len(readings)
    return found


def samples(buffer: Buffer, array=None):
    """How many are on disk and not yet in a reading."""
    with buffer.transaction() as db:
        return db.execute("select count(*) from samples where ?1 is null or array = ?1", [array]).fetchone()[0]
