import os
import signal
import uuid

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from pvstream.cli import main
from pvstream.kafka.broker import Broker, free_port
from pvstream.settings import load

hypothesis_settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
hypothesis_settings.load_profile("seeded")

for variable in [name for name in os.environ if name.startswith("PVSTREAM_")]:
    del os.environ[variable]

# The JVMs of tests are short-lived, and these make each start cheaper.
os.environ.setdefault(
    "JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)

# A background job ignores Ctrl-C, and so would the commands that tests start and then interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker"), load(broker_port=free_port())) as running:
        yield running


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One session for the whole run. Commands run in this process share it."""
    from pvstream.spark.session import spark_session

    settings = load(stream={"driver_memory": "2g"})
    with spark_session(tmp_path_factory.mktemp("spark"), settings, "tests", settings.stream.java_options) as session:
        yield session


@pytest.fixture
def stack(broker, tmp_path, monkeypatch):
    """Settings for a home and topics of this test's own. They are in the environment too, for commands."""
    monkeypatch.setenv("PVSTREAM_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PVSTREAM_KAFKA", broker.settings.servers)
    monkeypatch.setenv("PVSTREAM_STREAM__SHARDS", "4")
    monkeypatch.setenv("PVSTREAM_TOPICS__PARTITIONS", "2")
    for topic in ("readings", "alarms", "rejects"):
        monkeypatch.setenv(f"PVSTREAM_TOPICS__{topic.upper()}", f"{topic}-{uuid.uuid4().hex[:8]}")
    return load()


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its exit code, and return all that it printed."""

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert exit_.value.code == code, printed
        return printed.out + printed.err

    return run
