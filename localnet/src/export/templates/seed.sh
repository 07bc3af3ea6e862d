#!/bin/sh
# Gives an empty volume a validator's home, and never touches a home that is there.
# Usage: seed.sh KEYS RECORD [--consume]
#
# RECORD is the guardian's blank safety record, which is true only before the first start. Once it is gone, a
# new volume gets the keys alone, and the node refuses to start until `sheaf guardian recover` has run.
# With DESTDIR, it works under that root.
set -eu
keys=$1 record=$2
root=${DESTDIR:-}
home=$root/var/lib/sheaf/home draft=$root/var/lib/sheaf/draft

if [ -e "$home" ]; then
    echo "$home is already there, and is left alone"
else
    umask 077
    rm -rf "$draft"
    mkdir "$draft"
    cp -RL --no-preserve=mode "$keys"/* "$draft"
    ln -s "$root/etc/sheaf/node.toml" "$root/etc/sheaf/genesis.json" "$draft"
    if [ -f "$record" ]; then
        cp --no-preserve=mode "$record" "$draft/guardian/safety.dat"
    else
        echo "warning: these keys may have signed before; run 'sheaf guardian recover' on $home" >&2
    fi
    [ "$(id -u)" -ne 0 ] || chown -Rh 10001:10001 "$draft"
    # A crash leaves a whole home or none.
    sync -f "$draft"
    mv "$draft" "$home"
    sync -f "$home"
    echo "$home is ready"
fi

if [ "${3:-}" = --consume ] && [ -e "$record" ]; then
    rm "$record"
    sync -f "$keys"
fi
