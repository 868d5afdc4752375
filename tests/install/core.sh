#!/usr/bin/env bash
# core.sh PYTHON RESOLUTION [PYTEST'S OPTIONS]: the tests' core, in a throwaway environment.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
export VIRTUAL_ENV=$folder/venv NUMBA_CACHE_DIR=$folder/kernels UV_SYSTEM_CERTS=true CI=true

uv venv --quiet --no-project --no-python-downloads --python "$1" "$VIRTUAL_ENV"
uv pip install --quiet --resolution "$2" -r pyproject.toml --extra aws --extra stack
uv pip freeze --quiet | tee "$folder/chosen" | paste -sd ' '
uv pip install --quiet -c "$folder/chosen" -e . cryptography hypothesis psutil pytest pytest-timeout

# Each library's use, both engines, the stored formats, and the service on real servers.
"$VIRTUAL_ENV/bin/python" -m pytest "${@:3}" \
  tests/filtercore/test_compiled.py \
  tests/pipeline/test_{calendar,estimator,releases}.py \
  tests/schemas/test_{commands,decoder,network}.py \
  tests/service/test_{formats,store}.py \
  tests/stack/test_{choice,redis_changes,kafka_logins}.py \
  tests/stack/test_secure_redis.py::test_the_service_follows_a_sentinel_failover
