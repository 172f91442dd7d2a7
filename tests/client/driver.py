"""Runs client-scenario, and does to the mount what a scenario asks for."""

import os
import signal
import subprocess
import time

from files import FilesCase, harness

SCENARIO = harness.BUILD / "tests/client/client-scenario"


class ScenarioCase(FilesCase):
    def act(self, action):
        mount = self.mount
        if action == "umount_is_refused":
            done = harness.run(harness.GRAINFS, "umount", mount.dir, check=False)
            self.assertEqual(done.returncode, 1)
            self.assertIn("busy", done.stderr)
        elif action == "freeze":
            os.kill(mount.pid, signal.SIGSTOP)
            time.sleep(0.02)
        else:
            {"remount": mount.remount,
             "mount": lambda: mount.mount(mount.options),
             "kill": mount.kill,
             "terminate": lambda: mount.kill(signal.SIGTERM),
             "detach": lambda: harness.volume.detach_all(mount.dir, force=False),
             "await_exit": mount.wait_for_exit}[action]()

    def play(self, name):
        with subprocess.Popen([SCENARIO, name], cwd=self.scratch, stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE, text=True) as scenario:
            for line in scenario.stdout:
                self.act(line.strip())
                print(file=scenario.stdin, flush=True)
        self.assertEqual(scenario.returncode, 0, "see the scenario's message above")


def scenarios(*names):
    """Gives a class a test for each scenario."""
    def add_tests(case):
        for name in names:
            setattr(case, f"test_{name}", lambda self, name=name: self.play(name))
        return case
    return add_tests
