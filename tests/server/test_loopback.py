"""`--local` alone keeps every packet on 127.0.0.1, and `replay` does so unasked.

Inside a network namespace, a failure harms nobody.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.processes import PATIENCE_S, ROOT

# With a route for it to take, liblsl would multicast. The pair of interfaces leads nowhere.
SETUP = "ip link set lo up; ip link add v0 type veth && ip addr add 192.0.2.1/24 dev v0 && ip link set v0 up"
SESSION = """
import subprocess, sys

command = [sys.executable, "-m", "streamer"]
ports = ["--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*"]
children = [subprocess.Popen([*command, "simulate", "--local"])]
try:
    words = [*command, "run", "--local", "--no-record", "--jsonl", *ports]
    children.append(subprocess.Popen(words, stdout=subprocess.PIPE))
    assert any(b'"state":"running"' in line for line in children[1].stdout)
    subprocess.run([*command, "streams", "--local"], check=True)
    subprocess.run([*command, "replay", "tests/session/format-1", "--no-wait", "--seconds=0.5"], check=True)
finally:
    for child in children:
        child.kill()
"""


def test_local_alone_sends_to_no_other_address(tmp_path):
    if missing := [tool for tool in ("unshare", "strace", "ip") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}")
    if subprocess.run(["unshare", "-n", "strace", "-o", os.devnull, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a network namespace and to trace")
    log = tmp_path / "calls"
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-o",
        log,
        "-e",
        "trace=connect,sendto,sendmsg,sendmmsg,setsockopt",
    ]
    done = subprocess.run(
        ["unshare", "-n", "sh", "-c", f'{SETUP}; exec "$@"', "sh", *trace, sys.executable, "-c", SESSION],
        env={name: value for name, value in os.environ.items() if name != "LSLAPICFG"},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=3 * PATIENCE_S,
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"used as:  EEG\n(.*\n)*?  channels: .*Oz.*unit", done.stdout), done.stdout
    assert "used as:  markers" in done.stdout
    assert "announced on this machine only" in done.stderr
    calls = log.read_text()
    assert set(re.findall(r'inet_addr\("(.*?)"\)', calls)) == {"127.0.0.1"}
    assert "AF_INET6" not in calls and "htons(16571)" in calls
