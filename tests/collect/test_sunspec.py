"""Against a Modbus TCP server on loopback."""

import struct

import pytest

from pvstream.kafka.broker import free_port
from tests.chaos.rig import until
from tests.collect.field import inverter, model, samples

READ_HOLDING_REGISTERS = 3


def test_an_inverter_with_its_inputs_and_weather_is_scaled_and_only_read(modbus, sources, taken):
    ac = {"A": 1830, "AphA": 600, "AphB": 610, "AphC": 620, "A_SF": -2, "PhVphA": 2300, "PhVphB": 2310, "PhVphC": 2320}
    ac |= {"V_SF": -1, "W_SF": 1, "WH": 1234567, "WH_SF": 1, "TmpSnk": 452, "TmpCab": 300, "Tmp_SF": -1, "St": 5}
    inputs = [{"DCA": 800, "DCV": 4000}, {"DCA": 200, "DCV": 5000}, {"IDStr": "StDisCha 3", "DCA": 900, "DCV": 2000}]
    limit = model(120, WRtg=500, WRtg_SF=1) + model(123, WMaxLim_Ena=1, WMaxLimPct=8500, WMaxLimPct_SF=-2)
    sensors = model(302, {"GHI": 700, "POAI": 905}) + model(303, {"TmpBOM": 455}, {}) + model(307, TmpAmb=-15)
    server = modbus(inverter(421, **ac) + limit + model(160, *inputs, DCA_SF=-2, DCV_SF=-1), model(1) + sensors)
    sources(sunspec=[server.device("a1"), server.device(unit=2)])
    assert taken() == {
        ("a1", "12:00"): {"p_ac": 4210, "p_limit": 4250, "v_ac": 231, "i_ac": 18.3, "v_dc": 420, "i_dc": 10}
        | {"i_ac_1": 6, "i_ac_2": 6.1, "i_ac_3": 6.2, "energy_total": 12345.67, "status": "THROTTLED"}
        | {"temp_inverter": 45.2, "poa_global": 905, "temp_module": 45.5, "temp_air": -1.5},
        ("a1/PV1", "12:00"): {"v_dc": 400, "i_dc": 8},
        ("a1/PV2", "12:00"): {"v_dc": 500, "i_dc": 2},
    }
    assert server.functions == {READ_HOLDING_REGISTERS}


DER = model(701, W=42, W_SF=2, LNV=230, V_SF=0, TotWhInj=5000, TotWh_SF=0, InvSt=4)
PORTS = model(714, {"PrtTyp": 0, "DCA": 9, "DCV": 480}, {"PrtTyp": 1, "DCA": 5}, NPrt=2, DCA_SF=0, DCV_SF=0)
VENDORS = struct.pack(">4H", 64999, 2, 1, 2) + struct.pack(">13H", 160, 11, *[0] * 11)


@pytest.mark.parametrize(
    ("registers", "options", "expected"),
    [
        (model(103, W_SF=0, DCA=7, WH=0, WH_SF=0, St=2), {}, {"status": "SLEEPING"}),
        (model(101, W=0, W_SF=0, A=0, AphA=0, A_SF=0), {}, {"p_ac": 0, "i_ac": 0}),
        (model(113, W=4200.5, DCV=400.0) + model(308, GHI=800), {"base": 50000}, {"p_ac": 4200.5, "v_dc": 400}),
        (VENDORS + model(103, W=5, W_SF=0), {"base": 0, "end": b""}, {"p_ac": 5}),
        (
            DER + PORTS,
            {},
            {"p_ac": 4200, "v_ac": 230, "energy_total": 5, "status": "THROTTLED", "i_dc": 9, "v_dc": 480},
        ),
    ],
    ids=["not implemented", "a true zero", "floats", "an odd map", "the 700 series"],
)
def test_each_kind_of_map_gives_just_what_was_measured(modbus, sources, taken, registers, options, expected):
    sources(sunspec=[modbus(model(1) + registers, **options).device("a1")])
    assert taken() == {("a1", "12:00"): expected}


def test_a_scale_factor_may_change_between_samples(modbus, sources, opened, taken):
    server = modbus(inverter(30000, W_SF=-1))
    sources(sunspec=[server.device("a1")])
    with opened() as running:
        running.sources[0].once()
        server.units[1] = inverter(5000)
        running.sources[0].once()
    assert taken()["a1", "12:00"]["p_ac"] == pytest.approx(13000 / 3)


def test_check_prints_readings_and_rows_that_can_be_registered(modbus, sources, cli, tmp_path):
    box = model(1) + model(403, {"InDCA": 81}, {"InDCA": 79}, InDCA_SF=-1)
    server = modbus(inverter(4000) + model(120, WRtg=5000, WRtg_SF=0) + inverter(3000), box)
    sources(sunspec=[server.device("a1", group="east"), server.device("box", 2, group="east", inverter="a1")])
    printed = cli("collect", "--check", "--home", tmp_path / "home")
    assert '"plant_id":"north","array_id":"a1","p_ac":4000.0,"i_dc":16.0,"status":"MPPT"}' in printed
    assert printed.partition("saves:\n")[2].splitlines()[:5] == [
        "plant_id,array_id,pdc0,group,pac0,inverter_id",
        "north,a1,estimate,east,5000,",
        "north,a1-2,estimate,east,,",
        "north,box/string1,estimate,east,,a1",
        "north,box/string2,estimate,east,,a1",
    ]
    assert not (tmp_path / "home").exists()
    cli("collect", "--check", "--out", tmp_path / "arrays.csv", "--home", tmp_path / "home")
    assert "Registered 4 arrays" in cli("register", tmp_path / "arrays.csv", "--home", tmp_path / "home")
    assert "may hold your own entries" in cli("collect", "--check", "--out", tmp_path / "arrays.csv", code=2)


def test_check_names_each_device_that_cannot_be_read(modbus, sources, cli):
    server, other = modbus(inverter(1), inverter(2)), modbus(inverter(3), base=100)
    sources(
        sunspec=[server.device("a1"), server.device(unit=2), other.device("a3"), other.device("a4", port=free_port())]
    )
    printed = cli("collect", "--check", code=1)
    for words in (
        "needs an `array`",
        "no SunSpec registers",
        "Connection refused",
        "1 reading of 1 array",
        "3 sources",
    ):
        assert words in printed


def test_a_dead_device_holds_up_no_other_and_is_read_when_it_wakes(modbus, sources, following):
    hung, gateway = modbus(inverter(1)), modbus(inverter(2), inverter(3))
    hung.silent.add(1)
    gateway.silent.add(1)
    sources(
        sunspec=[hung.device("a1"), gateway.device("a2"), gateway.device("a3", 2)],
        poll_seconds=0.02,
        timeout_seconds=0.3,
    )
    with following() as running:
        until(lambda: samples(running.buffer, "a3") >= 4)
        assert samples(running.buffer, "a1") == samples(running.buffer, "a2") == 0
        gateway.silent.clear()
        until(lambda: samples(running.buffer, "a2"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "nothing to collect"),
        ({"sunspec": [{"host": "127.0.0.1", "plant": "p", "unti": 3}]}, "Did you mean collect.sunspec.0.unit"),
        ({"sunspec": [{"host": "127.0.0.1", "plant": "p", "array": "a"}] * 2}, "both array a of plant p"),
        ({"mqtt": [{"url": "http://127.0.0.1", "plant": "p", "opendtu": "solar/"}]}, "must be mqtt://"),
        ({"mqtt": [{"url": "", "plant": "p", "values": [{"topic": "t", "field": "power"}]}]}, "not one of the fields"),
        ({"mqtt": [{"url": "", "plant": "p", "values": [{"topic": "t", "field": "p_ac"}]}]}, "is of no array"),
        ({"mqtt": [{"url": "", "values": [{"topic": "{plant}", "field": "rain", "path": "a b"}]}]}, "not a JMESPath"),
        ({"folders": [{"path": "no such folder"}]}, "is not a folder"),
        ({"folders": [{"path": ".", "timezone": "Mars/Olympus"}]}, "Mars/Olympus"),
    ],
)
def test_a_wrong_source_is_refused_by_name(sources, cli, tmp_path, settings, message):
    sources(**settings)
    assert message in cli("collect", "--check", "--home", tmp_path, code=2)
