"""A service's Prometheus endpoint."""

from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.registry import Collector

from pvstream.errors import PvstreamError


@contextmanager
def serving(metrics: Collector, host: str, port: int) -> Iterator[None]:
    """With a port of 0, nothing is served."""
    if not port:
        yield
        return
    registry = CollectorRegistry(auto_describe=False)
    registry.register(metrics)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise PvstreamError(f"Cannot serve metrics on {host}:{port} ({error.strerror}): choose another port.") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
