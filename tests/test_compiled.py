import pytest

from pvstream.compiled import fingerprint

SOURCE = '''
LIMIT = 0.95

def callee(x):
    """Some words."""
    return x > LIMIT

def caller(x):
    return callee(x + 1)

def other(x):
    return x * 2
'''


def fingerprint_of_caller(source):
    exec(source, space := {"__name__": "pvstream.example"})
    return fingerprint(space["caller"])


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("0.95", "0.97", True),
        ("x > ", "x < ", True),
        ("+ 1", "+ 2", True),
        ("Some", "Other", False),
        ("* 2", "* 3", False),
    ],
)
def test_a_function_is_compiled_again_just_when_what_it_runs_has_changed(old, new, stale):
    assert (fingerprint_of_caller(SOURCE) != fingerprint_of_caller(SOURCE.replace(old, new))) == stale
