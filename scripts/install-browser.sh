#!/bin/sh
# The reports are tested in Chromium or Chrome. Installs Debian's if there is neither.
set -eu

for browser in chromium chromium-browser google-chrome; do
    command -v "$browser" >/dev/null && exit 0
done
if ! command -v apt-get >/dev/null; then
    echo "The tests need chromium or google-chrome on the PATH. Install one and run them again." >&2
    exit 1
fi
as_root=""
[ "$(id -u)" = 0 ] || as_root=sudo
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends chromium fonts-dejavu-core
