import pytest

from pvstream.errors import PvstreamError
from pvstream.java import jars
from pvstream.java.runtime import java


def test_a_missing_java_gets_one_sentence(monkeypatch, tmp_path):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(PvstreamError, match=r"Java was not found.*install Java 17"):
        java.__wrapped__()


def test_a_jar_from_a_mirror_is_refused_if_its_checksum_differs(monkeypatch, tmp_path):
    (tmp_path / "delta-spark_4.2_2.13.jar").write_bytes(b"something else")
    (mirror := tmp_path / "ivy.xml").write_text(
        '<ivysettings><settings defaultResolver="m"/><resolvers><filesystem name="m">'
        f'<artifact pattern="{tmp_path}/[artifact].[ext]"/></filesystem></resolvers></ivysettings>'
    )
    (tmp_path / "cache").mkdir()
    with pytest.raises(PvstreamError, match="does not match its checksum"):
        jars._fetch({"io.delta:delta-spark_4.2_2.13:4.4.1": "0" * 64}, tmp_path / "cache", str(mirror))
    assert list((tmp_path / "cache").glob("*.jar")) == []
