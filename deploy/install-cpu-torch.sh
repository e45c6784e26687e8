#!/bin/sh
# Installs torch's build for CPUs. On Linux, pip would take one with gigabytes of CUDA libraries.
# Usage: sh deploy/install-cpu-torch.sh PYTHON
set -eu
[ "$(uname)" = Linux ] || exit 0
torch=$(grep '^torch==' "$(dirname "$0")/../constraints.txt")
# pip may have been pointed at that build already. If not, uv knows where PyTorch publishes it.
"$1" -m pip install --quiet --no-deps "$torch+cpu" 2>/dev/null && exit 0
"$1" -m pip install --quiet uv
"$1" -m uv pip install --quiet --no-deps --python "$1" --torch-backend cpu "$torch" ||
    echo "Torch's build for CPUs is out of reach, so pip will choose a larger one." >&2
