"""A nightly alarm's page."""

import pandas as pd
import pytest

from pvstream.records.time import tick_of
from pvstream.store.alarms import store_events
from pvstream.store.tables import Tables
from tests.nightly.roofs import Street


def test_an_alarm_is_drawn_beside_those_neighbours_that_the_user_may_see(bare, cli, tmp_path):
    street = Street(3).scale(1, 27, 99, 0.5)
    cli("load", street.write(tmp_path / "data"), "--home", bare.home)
    store_events(Tables(bare.home), events := street.nights().events)
    path, console = f"/alarms/{events[0].data.alarm_id}", bare.start()

    proof = console.user("admin").get(f"/api/v1{path}").json()["proof"]
    faulty = [tick_of(pd.Timestamp(time)) >= tick_of(street.at(27)) for time in proof["series"]["time"]]
    own, *others = (pd.Series(series["p_ac"])[faulty].sum() for series in (proof["series"], *proof["neighbours"]))
    assert others == pytest.approx([2 * own] * 2, rel=0.1)

    owner = console.user("technician", ["street-1", "street-2"])
    for page in (owner.get(path).text, owner.get(f"/api/v1{path}").text):
        assert ("street-2" in page, "street-3" in page) == (True, False)
