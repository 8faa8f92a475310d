"""Spark's executors as workers."""

import logging
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import Any

from pyspark import Broadcast
from pyspark.sql import SparkSession

from pvstream.workers import Job, T, Workers

_MOST_SUBMITTED = 256  # jobs that Spark knows of at one time


def _task(jobs: "Broadcast[Sequence[Job[Any]]]", number: int) -> tuple[list[Any], list[logging.LogRecord]]:
    """What the job yields, and its warnings, which the user would not find in an executor's log."""
    records, log = SimpleQueue[logging.LogRecord](), logging.getLogger("pvstream")
    log.addHandler(handler := QueueHandler(records))
    try:
        return list(jobs.value[number]()), [records.get() for _ in range(records.qsize())]
    finally:
        log.removeHandler(handler)


class Executors(Workers):
    """Each job is a Spark job of one task, so that its results come as soon as it ends."""

    def __init__(self, spark: SparkSession) -> None:
        self._context = spark.sparkContext
        self.size = self._context.defaultParallelism

    def run(self, jobs: Sequence[Job[T]]) -> Generator[T, None, None]:
        shared, threads = self._context.broadcast(jobs), ThreadPoolExecutor(_MOST_SUBMITTED)
        try:
            tasks = (self._context.parallelize([n], 1).map(partial(_task, shared)) for n in range(len(jobs)))
            for done in as_completed([threads.submit(task.collect) for task in tasks]):
                ((results, records),) = done.result()
                for record in records:
                    logging.getLogger(record.name).handle(record)
                yield from results
            shared.destroy()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
