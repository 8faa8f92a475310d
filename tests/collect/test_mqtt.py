"""Against the real Mosquitto."""

import json
import subprocess

import pytest
import trustme

from tests.chaos.rig import until
from tests.collect.field import NOON, drained, samples

pytestmark = pytest.mark.integration


def opendtu(serial, topics):
    return [(f"solar/{serial}/{topic}", value) for topic, value in topics.items()]


def heard(running, broker, *messages):
    """The last message must be the only one of the array `last`."""
    until(broker.has_subscriber)
    broker.publish(*messages)
    until(lambda: samples(running.buffer, "last"))
    running.buffer.close_ticks(all_=True)
    return {array: values for (array, _), values in drained(running.buffer).items() if array != "last"}


def test_opendtu_needs_no_mapping_and_its_stale_values_are_left_out(mosquitto, sources, following):
    broker = mosquitto()
    broker.publish(*opendtu("1141", {"0/power": "9999"}), *opendtu("1143", {"status/reachable": "0"}), retain=True)
    sources(mqtt=[{"url": broker.url, "plant": "roof", "opendtu": "solar/"}])
    awake = {"status/limit_relative": "100.00", "status/limit_absolute": "600.00", "status/reachable": "1"}
    awake |= {"0/power": "301.5", "0/voltage": "231.2", "0/current": "1.30", "0/yieldtotal": "812.345"}
    awake |= {
        "0/temperature": "38.1",
        "1/current": "6.00",
        "1/voltage": "30.0",
        "2/current": "4.00",
        "2/voltage": "35.0",
    }
    capped = {"status/limit_relative": "50.00", "status/limit_absolute": "300.00", "0/power": "300.0"}
    unreached = {"0/power": "0.0", "1/current": "0.00"}
    messages = [*opendtu("1141", awake), *opendtu("1142", capped), *opendtu("1143", unreached), ("solar/ac/power", "7")]
    with following() as running:
        assert heard(running, broker, *messages, ("solar/last/0/power", "1")) == {
            "1141": {"p_ac": 301.5, "v_ac": 231.2, "i_ac": 1.3, "energy_total": 812.345, "temp_inverter": 38.1}
            | {"i_dc": 10, "v_dc": 32},
            "1141/PV1": {"i_dc": 6, "v_dc": 30},
            "1141/PV2": {"i_dc": 4, "v_dc": 35},
            "1142": {"p_ac": 300, "p_limit": 300},
        }


def test_a_mapping_reads_json_passes_over_junk_and_outlives_the_broker(mosquitto, sources, following, caplog):
    broker = mosquitto()
    values = [
        {"topic": "pv/{array}", "path": "ac.kw", "field": "p_ac", "scale": 1000},
        {"topic": "pv/{array}", "path": 'dc[0]."U dc"', "field": "v_dc"},
        {"topic": "meteo", "field": "poa_global"},
    ]
    sources(mqtt=[{"url": broker.url, "plant": "north", "values": values}])
    junk = [b"\xff\xfe", "[" * 100_000, '{"ac": {"kw": "high"}}', '{"ac": {"kw": true}}', '{"ac": {"kw": null}}', ""]
    good = [json.dumps({"ac": {"kw": kw}, "dc": [{"U dc": "400"}]}) for kw in (4.0, 5.0)]
    messages = [*(("pv/a1", one) for one in junk + good), ("pv/", good[0]), ("meteo", "unavailable"), ("meteo", "900")]
    with following() as running:
        until(broker.has_subscriber)
        broker.stop()
        broker.start()
        assert heard(running, broker, *messages, ("pv/last", good[0])) == {
            "a1": {"p_ac": 4500, "v_dc": 400, "poa_global": 900}
        }
    assert caplog.text.count("is passed over") == 2


def test_a_message_with_its_own_time_is_placed_by_it(mosquitto, sources, taken, caplog):
    broker = mosquitto()
    stamps = {"a1": "2026-06-01T13:31:00", "a2": (NOON - 600) * 1000, "a3": NOON + 7200}
    broker.publish(*((f"north/{a}", json.dumps({"t": t, "w": 5})) for a, t in stamps.items()), retain=True)
    values = [{"topic": "{plant}/{array}", "path": "w", "field": "p_ac"}]
    sources(mqtt=[{"url": broker.url, "values": values, "time": "t", "timezone": "Europe/Berlin"}], listen_seconds=2)
    assert taken() == {("a1", "11:30"): {"p_ac": 5}, ("a2", "11:50"): {"p_ac": 5}}
    assert "stamped in the future" in caplog.text


def test_a_login_over_tls_and_a_wrong_password(mosquitto, sources, following, cli, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own := tmp_path / "own.pem")
    subprocess.run(["mosquitto_passwd", "-b", "-c", users := tmp_path / "users", "me", "hunter2"], check=True)
    broker = mosquitto(f"certfile {own}", f"keyfile {own}", f"password_file {users}")
    source = {"url": f"mqtts://me@127.0.0.1:{broker.port}", "secret_env": "MQTT_PASSWORD", "ca_file": str(ca)}
    sources(mqtt=[source | {"plant": "roof", "opendtu": "solar"}])
    monkeypatch.setenv("MQTT_PASSWORD", "wrong")
    assert "refuses the connection: Not authorized" in cli("collect", "--check", code=1)
    monkeypatch.setenv("MQTT_PASSWORD", "hunter2")
    with following() as running:
        until(broker.has_subscriber)
        login = {"auth": {"username": "me", "password": "hunter2"}, "tls": {"ca_certs": str(ca)}}
        broker.publish(("solar/1141/0/power", "1"), **login)
        until(lambda: samples(running.buffer, "1141"))
