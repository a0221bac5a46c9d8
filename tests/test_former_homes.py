"""Pickles from release 0.1.0 name modules that have since moved."""

import subprocess
import sys


def test_a_fresh_interpreter_finds_each_class_under_its_old_name():
    script = r"""
import pickle

homes = {"FileResult": "files", "LiveBlock": "io.live_pump", "LiveStatus": "io.live_pump"}
for name, home in homes.items():
    found = pickle.loads(f"cbcsm_rt.{home}\n{name}\n.".encode())
    import bcsm_rt
    assert found is getattr(bcsm_rt, name)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
