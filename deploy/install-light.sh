#!/bin/sh
# Installs Wattahead for a small computer, into the environment of the given Python.
# Usage: sh deploy/install-light.sh PYTHON [PROJECT_OR_WHEEL]
set -eu
here=$(dirname "$0")
# In the Home Assistant app, all these files lie in one folder.
[ -f "$here/constraints.txt" ] && versions="$here/constraints.txt" || versions="$here/../constraints.txt"
# Python compiles a module when it is first used, and most of these are never used.
"$1" -m pip install --no-compile --constraint "$versions" --requirement "$here/light.txt"
"$1" -m pip install --no-deps --constraint "$versions" cvxpy "${2:-$here/..}"
# Packages' own tests, Arrow's network server and headers, and Plotly's parts for Jupyter take 130 MB.
cd "$("$1" -c 'import sysconfig; print(sysconfig.get_path("platlib"))')"
find numba pandas pyarrow scipy sklearn statsmodels -type d -name tests -prune -exec rm -r {} +
rm -rf pyarrow/*flight*.so* pyarrow/include plotly/labextension plotly/package_data/widgetbundle.js
