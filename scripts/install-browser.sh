#!/bin/sh
# The reports are tested in Chromium or Chrome. Installs Debian's if there is neither.
set -eu

for browser in chromium chromium-browser google-chrome; do
    command -v "$browser" >/dev/null && exit 0
done
exec "$(dirname "$0")/install-packages.sh" "chromium:chromium fonts-dejavu-core"
