#!/bin/sh
# Run Mosquitto for Gridfield, and reload it whenever the accounts change. It needs no Python.
#
#   mosquitto.sh          serve until SIGTERM or SIGINT
#   mosquitto.sh health   exit 0 if the port is being listened on (Linux)
#
#   GRIDFIELD_ACCESS      the accounts folder, which is only read (required)
#   GRIDFIELD_HOST        the address to listen on (127.0.0.1)
#   GRIDFIELD_PORT        (1883)
#   GRIDFIELD_TLS_CERT    with GRIDFIELD_TLS_KEY, PEM files: serve TLS only
#   GRIDFIELD_STORE       a folder for working files (a temporary one)
#   GRIDFIELD_MOSQUITTO   the program (mosquitto)
set -eu
umask 077
PATH=$PATH:/usr/sbin:/usr/local/sbin

fail() { printf 'mosquitto.sh: %s\n' "$1" >&2; exit 2; }
absolute() { case $1 in /*) printf '%s' "$1" ;; *) printf '%s/%s' "$PWD" "$1" ;; esac; }
# A signal interrupts `wait` at once, but not a command in the foreground.
pause() { sleep 0.2 2>/dev/null & wait $! || sleep 1; }

host=${GRIDFIELD_HOST:-127.0.0.1}
port=${GRIDFIELD_PORT:-1883}
case $host in *[!A-Za-z0-9_.:%-]*) fail "GRIDFIELD_HOST: not a host name or address" ;; esac
case $port in *[!0-9]* | 0* | ??????*) port=65536 ;; esac
[ "$port" -le 65535 ] || fail "GRIDFIELD_PORT: must be from 1 to 65535"

case ${1:-} in
    "") ;;
    # A login would need a password on a command line, and would end that account's own session.
    health) exec grep -qs ":$(printf %04X "$port") 0*:0000 0A" /proc/net/tcp /proc/net/tcp6 ;;
    *) fail "the only argument is: health" ;;
esac

[ -n "${GRIDFIELD_ACCESS:-}" ] || fail "GRIDFIELD_ACCESS: set it to the accounts folder"
access=$(absolute "$GRIDFIELD_ACCESS")
settings=$(absolute "$(dirname "$0")")/mosquitto.conf
program=$(command -v "${GRIDFIELD_MOSQUITTO:-mosquitto}") || fail "mosquitto is not installed"
cert=${GRIDFIELD_TLS_CERT:-}
key=${GRIDFIELD_TLS_KEY:-}
if [ -n "$cert$key" ]; then
    [ -r "$cert" ] || fail "GRIDFIELD_TLS_CERT: cannot read '$cert'"
    [ -r "$key" ] || fail "GRIDFIELD_TLS_KEY: cannot read '$key'"
    cert=$(absolute "$cert")
    key=$(absolute "$key")
fi

server=
work=$(mktemp -d "$(absolute "${GRIDFIELD_STORE:-${TMPDIR:-/tmp}}")/mosquitto.XXXXXX")
finish() {
    if [ -n "$server" ] && kill "$server" 2>/dev/null; then wait; fi
    rm -rf "$work"
}
trap finish EXIT
trap 'exit 0' TERM INT
cd "$work"

# Set $wanted to the accounts' revision and the names that are suspended at this moment.
look() {
    read -r revision <"$access/mosquitto.passwords"
    suspended=
    if [ -s "$access/suspensions.v1" ]; then
        suspended=$(awk -v now="$(date +%s)" '$2 > now { print $1 }' "$access/suspensions.v1")
    fi
    wanted="$revision $suspended"
}

# Put the files in place by renaming, so that a reload never meets half of one.
apply() {
    printf '%s\n' "$suspended" >suspended
    awk -F: 'NR == FNR { out[$1]; next } !($1 in out)' suspended "$access/mosquitto.passwords" >passwords.new
    cat "$access/mosquitto.acl" >acl.new
    mv acl.new acl
    mv passwords.new passwords
    applied=$wanted
}

[ -r "$access/mosquitto.passwords" ] || printf 'mosquitto.sh: waiting for readable accounts in %s\n' "$access" >&2
until [ -r "$access/mosquitto.passwords" ]; do pause; done
look
apply

{
    echo "listener $port $host"
    if [ -n "$cert" ]; then
        ln -s "$cert" cert.pem
        ln -s "$key" key.pem
        printf 'certfile cert.pem\nkeyfile key.pem\n'
    fi
    cat "$settings"
} >mosquitto.conf

# Each connection takes a file descriptor, and the usual limit is 1,024.
ulimit -Sn 1048576 2>/dev/null || ulimit -Sn "$(ulimit -Hn)" 2>/dev/null || true

# Mosquitto heeds SIGHUP only once it has loaded, and would die of an earlier one. Its log tells when.
mkfifo log
while IFS= read -r line; do
    case $line in
        "mosquitto version "*" running") : >running ;;
        "Warning: ACL pattern "*" does not contain "*) continue ;; # the public topics, by intent
    esac
    printf '%s\n' "$line" >&2
done <log &
"$program" -c "$work/mosquitto.conf" 2>log &
server=$!

while kill -0 "$server" 2>/dev/null; do
    look
    if [ "$wanted" != "$applied" ] && [ -e running ]; then
        apply
        kill -HUP "$server"
    fi
    pause
done
status=0
wait "$server" || status=$?
server=
wait
printf 'mosquitto.sh: mosquitto ended with status %s\n' "$status" >&2
exit 1
