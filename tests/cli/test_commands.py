import pytest

from pvstream.store.tables import Tables
from tests.plants import Plant, at


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Plant(2, days=2).write(tmp_path / "data")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("backtest nowhere --out a", "no arrays.csv"),
        ("backtest data --out a --from soon", "--from is 'soon'"),
        ("backtest data --out a --from 2030-01-01", "it holds 2026-05-01T00:00:00Z to"),
        ("backtest data --out a --from 2026-05-02 --to 2026-05-01", "--from must be before --to"),
        ("backtest data --out data", "Cannot write data"),
        ("backtest data --out a --method guess", "method is 'guess'"),
        ("register missing.csv", "Cannot read missing.csv"),
        ("simulate data", "not empty"),
        ("alarms", "holds no pvstream tables"),
    ],
)
def test_bad_input_exits_with_2_and_one_plain_message(cli, command, message):
    said = cli(*command.split(), code=2)
    assert message in said
    assert said.count("\n") == 1


def test_register_changes_what_is_listed_and_keeps_the_rest(cli, tmp_path):
    cli("register", "data/arrays.csv")
    assert "nothing changed" in cli("register", "data/arrays.csv")
    (tmp_path / "more.csv").write_text("plant_id,array_id,pdc0\nnorth,a2,7000\nnorth,a3,0\nsouth,a1,100")
    assert "more.csv, line 3" in cli("register", "more.csv", code=2)
    assert Tables(".pvstream").read("arrays")["pdc0"].to_pylist() == [5000, 7000, 100]


def test_a_backtest_in_parts_gives_the_same_events_as_in_one(cli, tmp_path, monkeypatch):
    cli("simulate", "fleet", "--days", 9)
    cli("backtest", "fleet", "--out", "whole")
    monkeypatch.setenv("PVSTREAM_REFIT__ARRAYS_PER_TASK", "2")
    cli("backtest", "fleet", "--out", "parts")
    assert (tmp_path / "parts").read_text() == (tmp_path / "whole").read_text() != ""


def test_ids_stay_text_on_the_terminal(capsys):
    from pvstream.cli.terminal import show_event

    [event] = Plant(2, days=1, plant_id="[bold]x\x9b").drop("a1", at(0, "10:00")).events()
    show_event(event)
    assert "[bold]x?: a1" in capsys.readouterr().out


def test_the_backtest_summary_names_the_noisy_and_the_unjudged(cli, tmp_path):
    plant = Plant(4, days=10).drop("a3", at(0)).scale("a4", at(0), current=0)
    for day in (5, 7):
        plant.scale("a1", at(day, "10:00"), at(day, "12:00"), current=0)
    said = cli("backtest", plant.write(tmp_path / "noisy"), "--out", "a")
    assert "4 dispatches in 0.08 array-years" in said
    assert "2 visits" in said
    assert "outage 36.50 (3) 12.17 (1)" in " ".join(said.split())
    assert "north a1: 2 dispatches, mostly outage" in said
    assert "north a3: no power values" in said
    assert "north a4: not assessed on 10 of 10 days (no output in the window)" in said
