"""Whatever the programs accept is in --help, the manual pages and completion, and no more."""

import os
import re
import shlex
import sys
import unittest
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from harness import (BUILD, FSCK, GRAINFS, MKFS, SANITIZED, SOURCE, ScratchCase, main,  # noqa: E402
                     needs, run)

PROGRAMS = {"grainfs": GRAINFS, "mkfs.grainfs": MKFS, "fsck.grainfs": FSCK,
            "mount.grainfs": GRAINFS, "umount.fuse.grainfs": GRAINFS}
BASH_COMPLETION = Path("/usr/share/bash-completion/bash_completion")
# A help text need not list the way to itself.
UNIVERSAL = {"-h", "--help", "-V", "--version", "--options"}


def words(text):
    return set(re.findall(r"[\w-]+", text))


def flags(text):
    return {word for word in words(text) if re.fullmatch(r"--[a-z][a-z-]+|-[A-Za-z]", word)}


def page_path(command):
    name = "-".join(command)
    return SOURCE / "man" / f"{name}.{8 if '.' in name else 1}"


def page(path):
    """Its text, with the escapes of fonts and hyphens undone."""
    return re.sub(r"\\f[BIPR]", " ", path.read_text()).replace("\\-", "-")


@unittest.skipIf(SANITIZED, "it only reads texts")
class ManualCase(ScratchCase):
    def setUp(self):
        super().setUp()
        for name, program in PROGRAMS.items():
            (self.scratch / name).symlink_to(program)
        self.env = {**os.environ, "PATH": f"{self.scratch}:/usr/bin:/bin"}
        self.subcommands = self.listed("grainfs")
        self.commands = [*(("grainfs", name) for name in self.subcommands),
                         *((name,) for name in PROGRAMS if name != "grainfs")]

    def help(self, *command):
        done = run(*command, "--help", env=self.env)
        self.assertEqual(done.stderr, "")
        return done.stdout

    def listed(self, *command):
        names = re.findall(r"^  ([a-z][a-z-]*) ", self.help(*command).split("xample:")[0], re.M)
        self.assertGreater(len(names), 4)
        return names

    def forms(self, command):
        """A command, or each of its forms that has flags and a help of its own."""
        if command == ("grainfs", "bench"):
            return [(*command, workload) for workload in self.listed(*command)]
        return [command]

    def accepted(self, command):
        spy = {**self.env, "LD_PRELOAD": str(BUILD / "tests/package/list_flags.so")}
        found = set(run(*self.forms(command)[0], env=spy).stdout.split())
        self.assertIn("--help", found)
        return found

    def mount_options(self):
        """The entries of the parser's tables, but for those that it ignores."""
        source = (SOURCE / "src/daemon/options.c").read_text()
        own = set(re.findall(r'\{"(\w+)", set_', source))
        every = set(filter(None, sum(re.findall(r'\{"(\w+)",(?: "(\w+)")?', source), ())))
        self.assertLessEqual({"cache_size", "ro", "nosuid", "noatime"}, every)
        return own, every


class Help(ManualCase):
    def test_every_command_has_a_usage_and_an_example(self):
        for command in {*self.commands, *self.forms(("grainfs", "bench")), ("grainfs",)}:
            with self.subTest(command):
                text = self.help(*command)
                self.assertTrue(text.startswith(f"Usage: {' '.join(command)} "), text)
                self.assertRegex(text, r"[Ee]xamples?:\s+\S")

    def test_every_flag_is_shown(self):
        for command in self.commands:
            with self.subTest(command):
                shown = flags("".join(self.help(*form) for form in self.forms(command)))
                # A synopsis may run letters together, as in [-fnsv].
                for letters in re.findall(r"\[-([a-z]{2,})\]", self.help(*command)):
                    shown.update(f"-{letter}" for letter in letters)
                self.assertEqual(self.accepted(command) - UNIVERSAL - shown, set())

    def test_every_mount_option_of_its_own_is_shown(self):
        own, _ = self.mount_options()
        self.assertEqual(own - words(self.help("grainfs", "mount")), set())

    def test_every_program_has_the_packages_version(self):
        version = re.match(r"grainfs \((.*?)\)", (SOURCE / "debian/changelog").read_text())[1]
        for name in PROGRAMS:
            self.assertIn(version, run(name, "--version", env=self.env).stdout.split())


class Pages(ManualCase):
    def test_every_command_has_a_page_with_its_flags_and_an_example(self):
        for command in self.commands:
            with self.subTest(command):
                text = page(page_path(command))
                self.assertIn("\n.SH EXAMPLE", text)
                tags = "\n".join(re.findall(r"^\.T[PQ]\n(.*)", text, re.M))
                self.assertEqual(flags(tags) - UNIVERSAL, self.accepted(command) - UNIVERSAL)

    def test_every_command_workload_and_mount_option_is_named(self):
        for command, names in (
                (["grainfs"], {f"grainfs-{name}" for name in self.subcommands}),
                (["grainfs", "bench"], set(self.listed("grainfs", "bench"))),
                (["mount.grainfs"], self.mount_options()[1])):
            self.assertEqual(names - words(page(page_path(command))), set())

    def test_every_function_has_a_page(self):
        header = (SOURCE / "include/grainfs.h").read_text()
        functions = re.findall(r"^\w.*\b(grainfs_\w+)\(", header, re.M)
        self.assertIn("grainfs_open", functions)
        for name in functions:
            self.assertIn(name, page(SOURCE / "man" / f"{name}.3"))
            self.assertIn(name, words(page(SOURCE / "man/libgrainfs.3")))

    @needs("man")
    def test_every_page_is_installed_and_renders(self):
        installed = words((SOURCE / "man/meson.build").read_text().replace(".", "_"))
        for path in (SOURCE / "man").glob("*.[1-8]"):
            self.assertIn(path.name.replace(".", "_"), installed)
            self.assertEqual(run("groff", "-man", "-t", "-ww", "-z", path).stderr, "")


@unittest.skipUnless(BASH_COMPLETION.exists(), "bash-completion is not installed")
class Completion(ManualCase):
    def offered(self, *line):
        """What Tab offers at the end of the words, which readline would split at each '='."""
        pieces = [piece for word in line for piece in re.split("(=)", word) if piece or not word]
        script = f"""
            source {BASH_COMPLETION}; source {shlex.quote(str(SOURCE))}/completion/grainfs.bash
            compopt() {{ :; }}
            COMP_LINE={shlex.quote(' '.join(line))} COMP_WORDS=({shlex.join(pieces)})
            COMP_POINT=${{#COMP_LINE}} COMP_CWORD={len(pieces) - 1}
            complete -p {line[0]} >/dev/null && _grainfs; printf '%s\\n' "${{COMPREPLY[@]}}"
        """
        return set(run("bash", "-c", script, env=self.env, cwd=self.scratch).stdout.split())

    def test_commands_and_workloads(self):
        for command in (["grainfs"], ["grainfs", "bench"]):
            self.assertEqual(self.offered(*command, ""), set(self.listed(*command)))

    def test_long_flags(self):
        for command in self.commands:
            with self.subTest(command):
                offered = set().union(*(self.offered(*form, "--") for form in self.forms(command)))
                self.assertEqual(offered - UNIVERSAL,
                                 {flag for flag in self.accepted(command) - UNIVERSAL
                                  if flag.startswith("--")})

    def test_mount_options_and_their_values(self):
        line = ["grainfs", "mount", "image", "dir", "-o"]
        self.assertEqual({name.rstrip("=") for name in self.offered(*line, "")},
                         self.mount_options()[1])
        self.assertEqual(self.offered(*line, "ro,cache"), {"ro,cache_size="})
        for name in ("policy", "coalesce", "placement"):
            values = self.offered(*line, f"{name}=")
            refusal = run(*line, f"{name}=?", env=self.env, check=False).stderr
            self.assertGreater(len(values), 2)
            self.assertLessEqual(values, words(refusal))


if __name__ == "__main__":
    main()
