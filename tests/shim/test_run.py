"""The `grainfs run` command and the module's shape. Nothing here needs a mount."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import unittest

from fixture import MODULE, counts, harness, needs_plain_build, shimmed

GRAINFS = harness.GRAINFS
IS_LOADED = ["grep", "-c", MODULE.name, "/proc/self/maps"]
LIBDIR_FROM_BINDIR = os.environ.get("GRAINFS_LIBDIR_FROM_BINDIR", "../lib")


class Refusals(harness.ScratchCase):
    def assert_refused(self, done, status, words):
        self.assertEqual(done.returncode, status)
        self.assertEqual(done.stderr.count("\n"), 1, done.stderr)
        self.assertIn(words, done.stderr)

    def test_usage(self):
        for words, cause in [([], "no program"), (["--report", "--"], "no program"),
                             (["--report", "--fast", "true"], "--fast"), (["-xy", "true"], "-x")]:
            self.assert_refused(harness.run(GRAINFS, "run", *words, check=False), 2, cause)
        self.assertIn("--report", harness.run(GRAINFS, "run", "--help").stdout)

    def test_programs_that_cannot_run(self):
        (self.scratch / "text").write_text("words\n")
        (self.scratch / "script").write_text("#!/no/such/shell\n")
        (self.scratch / "script").chmod(0o755)
        cases = [("no-such-program", 127, "no-such-program: no such program in PATH"),
                 ("./absent", 127, "no such file"), ("./text", 126, "is it executable?"),
                 ("./script", 126, "interpreter"), (self.scratch, 126, "directory")]
        for program, status, words in cases:
            for report in True, False:
                done = shimmed(program, report=report, cwd=self.scratch, check=False)
                self.assert_refused(done, status, words)

    def test_missing_module(self):
        lone = shutil.copy(GRAINFS, self.scratch)
        self.assert_refused(harness.run(lone, "run", "true", check=False), 1, MODULE.name)


@needs_plain_build
class Running(harness.ScratchCase):
    def start(self, code, report=True, **options):
        """Returns once the Python code has printed a line."""
        process = subprocess.Popen(
            [GRAINFS, "run", *["--report"][:report], sys.executable, "-uc",
             f"import os, signal, sys, time\n{code}"],
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        process.stdout.readline()
        return process

    def test_arguments_and_status(self):
        done = harness.run(GRAINFS, "run", "printf", "[%s]", "--report", "a b", "", "--")
        self.assertEqual((done.stdout, done.stderr), ("[--report][a b][][--]", ""))
        for report in True, False:
            for script, status in [("exit 127", 127), ("exit 7", 7), ("kill -USR1 $$", -10)]:
                done = shimmed("sh", "-c", script, report=report, check=False)
                self.assertEqual(done.returncode, status)
                self.assertEqual(counts(done) if report else done.stderr, (0, 0) if report else "")

    def test_program_inherits_what_it_would_without(self):
        def unusual():
            signal.signal(signal.SIGCHLD, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])

        for command in ["grep", "^Sig[BI]", "/proc/self/status"], ["ls", "/proc/self/fd"]:
            self.assertEqual(shimmed(*command, preexec_fn=unusual).stdout,
                             harness.run(*command, preexec_fn=unusual).stdout)

    def test_signals_reach_the_program(self):
        for report in True, False:
            for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGRTMIN:
                process = self.start(f"signal.signal({number}, lambda *_: sys.exit(9))\n"
                                     "print()\nfor _ in range(3000): time.sleep(0.01)", report)
                process.send_signal(number)
                self.assertEqual(process.wait(60), 9)

    def test_killing_the_command_kills_the_program(self):
        process = self.start("print()\ntime.sleep(30)\nprint('alive')")
        process.kill()
        self.assertEqual(process.stdout.read(), "")

    def test_terminal_interrupts_once(self):
        master, slave = pty.openpty()
        self.addCleanup(os.close, master)
        self.addCleanup(os.close, slave)
        process = self.start("signal.pthread_sigmask(signal.SIG_BLOCK, [2])\nprint()\n"
                             "print([bool(signal.sigtimedwait([2], t)) for t in (30, 0.3)])",
                             start_new_session=True,
                             preexec_fn=lambda: os.open(os.ttyname(slave), os.O_RDWR))
        os.write(master, b"\x03")
        self.assertEqual(process.stdout.read(), "[True, False]\n")
        self.assertEqual(process.wait(60), 0)

    def test_existing_preload_is_kept(self):
        done = shimmed(GRAINFS, "run", "printenv", "LD_PRELOAD",
                       env={**os.environ, "LD_PRELOAD": "libm.so.6"})
        self.assertEqual(done.stdout, f"libm.so.6:{MODULE}\n")

    def test_report_variable_that_names_nothing(self):
        for value in "", "x", "-1:1", "99999999999:1":
            done = shimmed(*IS_LOADED, report=False, env={**os.environ, "GRAINFS_REPORT": value})
            self.assertEqual(done.stderr, "")

    def install(self, name):
        prefix = self.scratch / name
        folder = prefix / "bin" / LIBDIR_FROM_BINDIR
        for source, target in (GRAINFS, prefix / "bin"), (MODULE, folder / "grainfs"):
            target.mkdir(parents=True)
            shutil.copy(source, target)
        return prefix / "bin/grainfs"

    def test_any_prefix(self):
        env = {**os.environ, "XDG_RUNTIME_DIR": str(self.scratch)}
        for name in "plain", "with space", "with:colon", "$LIB":
            link = self.scratch / "link"
            link.symlink_to(self.install(name))
            # Twice, and in a grandchild with another folder and no spare descriptors.
            for _ in range(2):
                done = harness.run(link, "run", sys.executable, "-c", "import subprocess\n"
                                   "subprocess.run(['cat', '/proc/self/maps'], cwd='/')", env=env)
                self.assertIn(f"{self.scratch / name}/lib", done.stdout)
                self.assertEqual(done.stderr, "")
            link.unlink()

    def test_link_avoids_a_folder_that_others_can_write(self):
        shared = self.scratch / f"grainfs-{os.geteuid()}"
        shared.mkdir()
        shared.chmod(0o777)
        second = self.scratch / "second"
        second.mkdir()
        env = {**os.environ, "XDG_RUNTIME_DIR": str(self.scratch), "TMPDIR": str(second)}
        done = harness.run(self.install("with space"), "run", "printenv", "LD_PRELOAD", env=env)
        self.assertTrue(done.stdout.startswith(str(second)), done.stdout)

    @harness.needs("cc")
    def test_static_program_is_warned_of(self):
        built = harness.run("cc", "-static", "-xc", "-o", self.scratch / "static", "-",
                            input="int main(void) { return 3; }", check=False)
        if built.returncode:
            self.skipTest("cannot link statically")
        done = shimmed("static", check=False, env={"PATH": f"/nowhere:{self.scratch}"})
        self.assertEqual(done.returncode, 3)
        self.assertIn(f"warning: {self.scratch}/static is statically linked", done.stderr)

    @harness.needs_root
    def test_setuid_program_is_warned_of(self):
        program = shutil.copy(shutil.which("true"), self.scratch)
        os.chown(program, 60001, 60001)
        for mode, word in (0o4755, "is setuid"), (0o2755, "is setgid"):
            os.chmod(program, mode)
            self.assertIn(word, shimmed(program).stderr)


@needs_plain_build
@harness.needs("readelf")
class Module(unittest.TestCase):
    def exports(self, path):
        lines = harness.run("nm", "-D", "--defined-only", path).stdout.splitlines()
        return {line.split()[-1].split("@")[0] for line in lines}

    def test_links_libc_alone(self):
        needed = [line.split()[-1] for line in
                  harness.run("readelf", "-d", MODULE).stdout.splitlines() if "NEEDED" in line]
        self.assertEqual(needed, ["[libc.so.6]"])

    def test_exports_only_what_libc_has(self):
        libc = harness.run("cc", "-print-file-name=libc.so.6").stdout.strip()
        self.assertIn("pread64", self.exports(MODULE))
        self.assertEqual(self.exports(MODULE) - self.exports(libc), set())

    def test_does_not_allocate(self):
        imports = harness.run("nm", "-D", "--undefined-only", MODULE).stdout
        self.assertNotRegex(imports, r" (malloc|calloc|realloc|free|pthread_mutex_lock)@")


if __name__ == "__main__":
    harness.main()
