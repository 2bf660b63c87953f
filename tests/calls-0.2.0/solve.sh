#!/bin/sh
echo >> "$(dirname "$0")/calls"
awk -v x="$1" 'BEGIN { printf "%12.5E%12.5E\n", 1, x }'
