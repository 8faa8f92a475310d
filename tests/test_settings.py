import pytest

from pvstream.errors import InputError
from pvstream.settings import load


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    (config := tmp_path / "mine.toml").write_text('home = "file"\nkafka = "file:1"\n[paper]\npoints = 2\nband = 0.2')
    monkeypatch.setenv("PVSTREAM_HOME", "variable")
    monkeypatch.setenv("PVSTREAM_KAFKA", "variable:1")
    monkeypatch.setenv("PVSTREAM_PAPER__POINTS", "4")
    settings = load(config, home="flag", kafka=None)
    assert (settings.home, settings.kafka) == ("flag", "variable:1")
    assert (settings.paper.points, settings.paper.band, settings.paper.low_ratio) == (4, 0.2, 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[paper]\npoimts = 3", "Did you mean paper.points"),
        ("[paper]\nband = 10", "paper.band is 10"),
        ("format = 2", "format is 2"),
        ("home = ", "not TOML"),
    ],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, text, message):
    (config := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load(config)


def test_a_misspelt_variable_offers_the_nearest(monkeypatch):
    monkeypatch.setenv("PVSTREAM_KAFKKA", "x")
    with pytest.raises(InputError, match="Did you mean PVSTREAM_KAFKA"):
        load()
