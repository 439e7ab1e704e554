#!/bin/sh
# Answers like asnp, but only shows what it was given.
case "$*" in
*--fail*) echo "told to fail" >&2 && exit 3 ;;
run*) echo "$*" && exec sleep 600 ;;
*) printf '{"arguments": "%s", "control": "%s", "namespace": "%s"}\n' "$*" "$ASNP_CONTROL" "$(ip netns identify)" ;;
esac
