#!/bin/sh
# Installs this directory's homes and units, and starts them. A home is moved, never copied or replaced:
# a second copy of a guardian's safety record would let the validator contradict itself.
# With DESTDIR, it installs under that root and starts nothing.
set -eu
cd "$(dirname "$0")"
root=${DESTDIR:-}

fail() {
    echo "error: $1" >&2
    exit 1
}

[ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "this makes users and units; run it as root"
[ -x "$root/usr/local/bin/sheaf" ] || fail "$root/usr/local/bin/sheaf is missing; put the binary there first"
for unit in *.service; do
    name=${unit%.service}
    if [ -d "$name" ] && [ -e "$root/var/lib/$name" ]; then
        fail "$root/var/lib/$name exists, and a home is never replaced; delete this directory if it is a second copy"
    elif [ ! -d "$name" ] && [ ! -d "$root/var/lib/$name" ]; then
        fail "the home $name/ is neither here nor in $root/var/lib; copy this host's whole directory"
    fi
done

mkdir -p "$root/var/lib" "$root/etc/sysusers.d" "$root/etc/systemd/system"
for unit in *.service; do
    name=${unit%.service}
    echo "u $name - - /var/lib/$name" >"$root/etc/sysusers.d/$name.conf"
    systemd-sysusers ${root:+"--root=$root"} "$name.conf"
    # systemd gives a StateDirectory to the unit's user when it starts.
    [ ! -d "$name" ] || mv "$name" "$root/var/lib/$name"
    install -m 644 "$unit" "$root/etc/systemd/system/$unit"
done

if [ -z "$root" ]; then
    systemctl daemon-reload
    systemctl enable --now -- *.service
fi
