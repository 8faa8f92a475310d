import pytest

from pvstream.spark.halving import by_halves

EDGES = [0, 2, 3, 7, 8, 10]


@pytest.mark.parametrize("bad", [0, 2, 5, 9])
def test_only_the_plant_at_fault_is_given_up_and_every_row_is_answered_once(bad):
    def work(rows):
        return [1 / (row - bad) for row in range(10)[rows]]

    parts = by_halves(EDGES, work, lambda rows, why: [why] * len(range(10)[rows]))
    start, stop = max(edge for edge in EDGES if edge <= bad), min(edge for edge in EDGES if edge > bad)
    given_up = ["ZeroDivisionError: division by zero"] * (stop - start)
    assert [answer for part in parts for answer in part] == work(slice(start)) + given_up + work(slice(stop, 10))


def test_a_fault_of_the_machine_is_blamed_on_no_plant(tmp_path):
    with pytest.raises(FileNotFoundError):
        list(by_halves(EDGES, lambda _: (tmp_path / "gone").read_text(), lambda _, why: why))
