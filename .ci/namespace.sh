# What the private batch systems share. Each lives in a network namespace, so nothing listens
# outside, and keeps its files apart from the machine's. A script sets `name` and defines `start`.

state=/run/$name
etc=/etc/netns/$name  # `ip netns exec` mounts what is in here over /etc
address=10.213.0.1
host=$(hostname -s)

inside() {
    ip netns exec "$name" "$@"
}

daemon() {
    inside setsid "$@" > "$state/$1.log" 2>&1 < /dev/null &
}

await() {
    local deadline=$((SECONDS + 120))
    until "$@" > "$state/await.log" 2>&1; do
        if ((SECONDS > deadline)); then
            tail -n 20 "$state"/*.log >&2
            return 1
        fi
        sleep 0.3
    done
}

create() {
    mkdir -p "$state" "$etc"
    ip netns add "$name"
    ip -n "$name" link set lo up
    # Name lookups want an address besides loopback. Both ends stay in the namespace.
    ip -n "$name" link add inner type veth peer name outer
    ip -n "$name" address add $address/30 dev inner
    ip -n "$name" link set inner up
    ip -n "$name" link set outer up
    printf '127.0.0.1 localhost\n%s %s %s\n' $address "$host" "$(hostname)" > "$etc/hosts"
}

stop() {
    ip netns pids "$name" 2> /dev/null | xargs --no-run-if-empty kill -9 || true
    ip netns delete "$name" 2> /dev/null || true
    rm -rf "$state" "$etc"
}

main() {
    case ${1:-} in
        start) stop; create; start ;;
        stop) stop ;;
        *) echo "usage: $0 start|stop" >&2; exit 2 ;;
    esac
}
