"""A Spark session with Delta and Kafka, whether pvstream starts the JVM or spark-submit did."""

import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from pvstream.errors import PvstreamError
from pvstream.java.jars import jars
from pvstream.java.runtime import java
from pvstream.settings import Settings
from pvstream.store.tables import Tables

_CHECKPOINTING = "org.apache.spark.sql.execution.streaming.checkpointing"
_S3A = "org/apache/hadoop/fs/s3a/S3AFileSystem.class"
_REQUIRED = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.redaction.options.regex": "(?i)url|jaas|keystore",
}
# spark-submit's --conf overrides these.
_PREFERRED = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.ui.retainedExecutions": "20",
    "spark.ui.retainedJobs": "50",
    "spark.ui.retainedStages": "50",
    "spark.locality.wait": "0",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "50000",
    "spark.sql.execution.arrow.maxBytesPerBatch": "16m",
    "spark.sql.inMemoryColumnarStorage.compressed": "false",
    "spark.sql.streaming.minBatchesToRetain": "5",
    # Without its native library Hadoop starts a process for every file that it makes or renames, checksums included.
    # These and _PLAIN_FILES keep that to one a file. The plainer rename is safe, as there is one detector.
    "spark.sql.streaming.checkpointFileManagerClass": f"{_CHECKPOINTING}.FileSystemBasedCheckpointFileManager",
    "spark.sql.streaming.checkpoint.fileChecksum.enabled": "false",
    "spark.sql.streaming.maxBatchesToRetainInMemory": "1",
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.executorEnv.OMP_NUM_THREADS": "1",
}
_PLAIN_FILES = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem"}
"""For a home on disk. S3A and YARN insist on Hadoop's usual class."""


def spark_schema(schema: pa.Schema) -> StructType:
    return from_arrow_schema(schema)


def _launch_jvm(home: Path, settings: Settings, name: str, java_options: str) -> subprocess.Popen[bytes]:
    """Start the JVM with its output in HOME/logs, as spark-submit would with these options."""
    java()
    (logs := home / "logs").mkdir(parents=True, exist_ok=True)
    log4j = (Path(__file__).parent / "log4j2.properties").as_uri()
    options = [f"-Dlog4j2.configurationFile={log4j}", f"-Dpvstream.log={logs / name}.log", "-XX:+UseParallelGC"]
    conf = SparkConf(loadDefaults=False).set("spark.driver.memory", settings.stream.driver_memory)
    conf.set("spark.driver.extraJavaOptions", f"{shlex.join(options)} {java_options}")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if settings.master.startswith("local") or not settings.master:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    with (logs / f"{name}.out").open("ab") as output:
        gateway = launch_gateway(conf, {"stdout": output, "stderr": output, "start_new_session": True})
    SparkContext._ensure_initialized(gateway=gateway)
    return gateway.proc


def _build(settings: Settings, name: str) -> SparkSession:
    jvm, bucket = SparkContext._jvm, Tables(settings.home).bucket
    assert jvm is not None
    paths = jars("spark", settings)
    if bucket and not jvm.Thread.currentThread().getContextClassLoader().getResource(_S3A):  # EMR has its own
        paths += jars("s3", settings)
    # spark-submit has started the driver by now, too late for --jars. Its class loader takes more.
    for path in paths:
        jvm.Thread.currentThread().getContextClassLoader().addURL(jvm.java.io.File(str(path)).toURI().toURL())
    conf = SparkConf().setAppName(f"pvstream {name}").setAll(list(_REQUIRED.items()))
    for key, value in _PREFERRED.items():
        conf.setIfMissing(key, value)
    conf.setMaster(master := settings.master or conf.get("spark.master") or "local[*]")
    for key, value in (bucket.for_hadoop if bucket else {} if master == "yarn" else _PLAIN_FILES).items():
        conf.setIfMissing(f"spark.hadoop.{key}", value)
    conf.set("spark.jars", ",".join(filter(None, [conf.get("spark.jars"), *(path.as_uri() for path in paths)])))
    spark = SparkSession.builder.config(conf=conf).getOrCreate()
    if not conf.contains("spark.sql.shuffle.partitions"):
        spark.conf.set("spark.sql.shuffle.partitions", spark.sparkContext.defaultParallelism)
    return spark


def first_cause(error: BaseException) -> str:
    """The line of a JVM or worker trace that says what happened."""
    lines = [line.strip() for line in str(error).splitlines()]
    ours = [line.partition("Error: ")[2] for line in lines if line.startswith("pvstream.errors.")]
    named = [line for line in lines if "Error: " in line or "Exception: " in line]
    return (ours or named or lines or [type(error).__name__])[-1][:500]


@contextmanager
def spark_session(home: Path, settings: Settings, name: str, java_options: str = "") -> Iterator[SparkSession]:
    """A session for one job. If one is running in this process already, it is shared and left running."""
    if (active := SparkSession._instantiatedSession) is not None:
        yield active
        return
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    process = None if submitted else _launch_jvm(home, settings, name, java_options)
    try:
        SparkContext._ensure_initialized()
        yield _build(settings, name)
    except (PySparkException, Py4JError) as error:
        if submitted:
            raise
        with (home / "logs" / f"{name}.out").open("a") as output:
            print(error, file=output)
        raise PvstreamError(f"Spark failed: {first_cause(error)} (see {output.name})") from None
    finally:
        with suppress(Py4JError, OSError):
            if (spark := SparkSession._instantiatedSession) is not None:
                spark.stop()
        if process is not None:
            process.terminate()
            process.wait()
            SparkContext._gateway = SparkContext._jvm = None
