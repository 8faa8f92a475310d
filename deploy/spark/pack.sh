#!/usr/bin/env bash
# Packs pvstream and its libraries for executors that have only Spark, Java and the same Python: pack.sh OUT.tar
# Run it in a checkout after `make runtime`, on the same kind of machine as the workers.
set -euo pipefail
out=$(realpath "${1:?usage: pack.sh OUT.tar}")
cd "$(dirname "$0")/../.."
libraries=$(mktemp -d)
trap 'rm -r "$libraries"' EXIT
.venv/bin/uv pip compile --quiet pyproject.toml --extra analysis --constraints conf/requirements.txt --no-header \
  --no-emit-package pyspark --no-emit-package py4j |
  .venv/bin/uv pip install --quiet --python .venv --target "$libraries" --no-deps --requirements - .
cd "$libraries"
tar --create --file "$out" -- *  # Spark refuses an archive with an entry for ./
