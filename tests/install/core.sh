#!/usr/bin/env bash
# core.sh PYTHON RESOLUTION [PYTEST'S OPTIONS]: the tests' core, in a throwaway environment.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
export VIRTUAL_ENV=$folder/venv NUMBA_CACHE_DIR=$folder/kernels UV_SYSTEM_CERTS=true CI=true

uv venv --quiet --no-project --no-python-downloads --python "$1" "$VIRTUAL_ENV"
uv pip install --quiet --resolution "$2" -r pyproject.toml --extra all
uv pip freeze --quiet | tee "$folder/chosen" | paste -sd ' '
uv pip install --quiet -c "$folder/chosen" -e . cryptography hypothesis psutil pytest pytest-timeout \
  "confluent-kafka[avro,protobuf]" grpcio-tools xlsxwriter

# Each library's use, both engines, the stored formats, and the service on real servers.
"$VIRTUAL_ENV/bin/python" -m pytest "${@:3}" \
  tests/filtercore/numerics/test_compiled.py \
  tests/consumer/pipeline/{windows/test_calendar,estimation/test_estimator,alerts/test_releases}.py \
  tests/consumer/ingest/test_{commands,decoder,encodings,formats,network,packed,published}.py \
  tests/consumer/pipeline/living/test_cells.py tests/filtercore/model/test_holidays.py \
  tests/consumer/service/{recovery/test_formats,commit/test_store}.py \
  tests/consumer/local/test_choice.py \
  tests/consumer/connections/test_{redis_changes,kafka_logins}.py \
  tests/consumer/connections/test_secure_redis.py::test_the_service_follows_a_sentinel_failover
