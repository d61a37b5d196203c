"""A sweep over TLS on four hosts, of which one dies and one is cut off for a while.

The test runs this file as a program, in new network, mount and process namespaces. That program
is the head node, and makes a further network namespace for each host. So the machine's own network
is never touched, and the kernel removes everything when the program ends, however it ends.
"""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, Security
from platformdirs import user_cache_dir

import tmr
from tests.helpers import PATIENCE, ROOT, need, started, wait_until
from tmr.cluster.result_fetcher import ResultFetcher

# The hosts cannot see the file of starts, which is too large to travel within each task.
SWEEP = {"initial": {"file": "starts.npy"}, "eta": [0.5, 0.55, 0.6], "max_steps": 30_000}
SWEEP |= {"samples": 20_000, "exact": False}
HOSTS = {f"host{number}": f"10.214.0.{number}" for number in (1, 2, 3, 4)}
HEAD = "10.214.0.100"
DASK = "--tls-ca-file cert --tls-cert cert --tls-key key --protocol tls"
DASK += " --no-dashboard --dashboard-address 127.0.0.1:0"
# Each host copies the certificate and the compiled kernels to a disk of its own, which then hides
# the head's folder.
HOST_SCRIPT = f"""
mount -t tmpfs tmpfs disk && cp -r cert key kernels disk && mount --bind disk "$PWD" && cd "$PWD"
export NUMBA_CACHE_DIR="$PWD/kernels"
for worker in 1 2; do
    "$0" -m distributed.cli.dask_worker tls://{HEAD}:8786 --host $1 --nthreads 1 --no-nanny {DASK} &
done
wait
"""


@pytest.mark.processes
def test_a_sweep_that_loses_hosts_has_the_counts_of_one_core(tmp_path):
    need(os.geteuid() == 0 and shutil.which("ip") and shutil.which("unshare"), "root and iproute2")
    command = ["setpriv", "--pdeathsig", "KILL", "unshare", "--net", "--pid", "--mount-proc"]
    command += ["--kill-child", sys.executable, "-m", "tests.cluster.test_lost_hosts"]
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "TMPDIR": str(tmp_path),
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",  # the least that Dask takes, for its 30 s
    }
    network = ip("-brief address") + ip("route")
    with started(command, tmp_path, env=environment) as head:
        assert head.wait() == 0, (tmp_path / "output.log").read_text()
    assert ip("-brief address") + ip("route") == network


def ip(command):
    return subprocess.check_output(["ip", *command.split()], text=True)


def make_network():
    assert os.getpid() == 1 and [name for _, name in socket.if_nameindex()] == ["lo"]
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)  # for the hosts' names
    ip("link set lo up")
    ip("link add switch up type bridge")
    ip(f"address add {HEAD}/24 dev switch")
    for host, address in HOSTS.items():
        ip(f"netns add {host}")
        ip(f"link add {host} up master switch type veth peer name eth0 netns {host}")
        ip(f"-n {host} address add {address}/24 dev eth0")
        ip(f"-n {host} link set eth0 up")
        ip(f"-n {host} link set lo up")


def start_cluster():
    security = Security.temporary()
    Path("cert").write_text(security.tls_ca_file)
    Path("key").write_text(security.tls_client_key)
    Path("disk").mkdir()
    kernels = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("tmr")
    shutil.copytree(kernels, "kernels", ignore=shutil.ignore_patterns("*.tmp*"))
    scheduler = f"-m distributed.cli.dask_scheduler --host {HEAD} --port 8786 {DASK}"
    subprocess.Popen([sys.executable, *scheduler.split()])
    for host, address in HOSTS.items():
        subprocess.Popen(
            ["ip", "netns", "exec", host, "sh", "-ec", HOST_SCRIPT, sys.executable, address]
        )
    client = Client(f"tls://{HEAD}:8786", security=security, timeout=PATIENCE)
    client.wait_for_workers(2 * len(HOSTS))
    return client


def keys_on(host, by_worker):
    address = f"//{HOSTS[host]}:"
    return {key for worker, keys in by_worker.items() if address in worker for key in keys}


def holds_results(client, host):
    return keys_on(host, client.has_what())


def holds_work(client, host):
    return keys_on(host, client.processing()) or holds_results(client, host)


def cut_off_two_hosts(client):
    wait_until(lambda: holds_results(client, "host1") and holds_work(client, "host2"))
    # The cable goes first, so that the scheduler hears nothing of the end, as in a power cut.
    ip("link set host1 down")
    ip("link set host2 down")
    subprocess.run(["kill", "-9", *ip("netns pids host1").split()], check=True)


def reconnect_later(host):
    time.sleep(2)  # the length of the outage
    ip(f"link set {host} up")


def simulate_with_outages(client):
    """The hosts are cut off before any result is fetched, so they are sure to hold work."""
    collect = ResultFetcher.collect
    reconnecting = threading.Thread(target=reconnect_later, args=["host2"])

    def disturb_and_collect(fetcher, pause):
        ResultFetcher.collect = collect
        cut_off_two_hosts(client)
        reconnecting.start()
        return collect(fetcher, pause)

    ResultFetcher.collect = disturb_and_collect
    result = tmr.simulate(**SWEEP, client=client, results="results")
    reconnecting.join()
    return result


def hosts_of(client):
    return {worker["host"] for worker in client.scheduler_info(-1)["workers"].values()}


def main():
    make_network()
    np.save("starts.npy", np.random.default_rng(0).integers(0, 2, (4000, 301), np.uint8))
    on_one_core = tmr.simulate(**SWEEP)
    with start_cluster() as client:
        folders = client.run(os.listdir, str(Path.cwd()))
        assert len(folders) == 8 and not any("starts.npy" in files for files in folders.values())
        on_cluster = simulate_with_outages(client)
        wait_until(lambda: HOSTS["host1"] not in hosts_of(client))
        # Whether Dask keeps host2 depends on how long its outage really took.
        assert hosts_of(client) >= {HOSTS["host3"], HOSTS["host4"]}
    xr.testing.assert_identical(on_cluster, on_one_core)
    xr.testing.assert_identical(tmr.simulate(**SWEEP, results="results"), on_one_core)


if __name__ == "__main__":
    main()
