"""Both ways of installing. The package is made from what `cargo install` built, to build once."""

import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

TOP = Path(__file__).parents[2]
CANNOT_HERE = 77
WITH_A_DEADLINE = ("timeout", "--signal=KILL", "300")


def attempt(*command: str | Path, cwd: Path, **variables: str) -> tuple[int, str]:
    done = subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return done.returncode, done.stdout


def run(*command: str | Path, cwd: Path, **variables: str) -> str:
    status, output = attempt(*command, cwd=cwd, **variables)
    assert status == 0, f"{command}\n{output[-6000:]}"
    return output


def forget_clone(name: str) -> None:
    cargo_home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
    for copy in cargo_home.glob(f"git/*/{name}-*"):
        shutil.rmtree(copy)


class Install(unittest.TestCase):
    folder: Path
    without_dpdk: tuple[int, str]
    package: Path

    @classmethod
    def setUpClass(cls) -> None:
        cls.folder = folder = Path(tempfile.mkdtemp(prefix="shiftplane-install-"))
        cls.addClassCleanup(shutil.rmtree, folder)
        origin = folder / folder.name
        cls.addClassCleanup(forget_clone, origin.name)
        # One commit with HEAD's tree, since cargo cannot fetch from a shallow clone.
        run("git", "archive", "--output", folder / "tree.tar", "HEAD", cwd=TOP)
        run("git", "init", origin, cwd=folder)
        run("tar", "-xf", folder / "tree.tar", cwd=origin)
        run("git", "add", "--all", cwd=origin)
        run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Tree", cwd=origin)

        install = ["cargo", "install", "--locked", "--git", origin.as_uri(), "shiftplane"]
        install += ["--root", str(folder), "--target-dir", str(TOP / "target/install")]
        # What this compiles before it fails is not compiled again.
        cls.without_dpdk = attempt(*install, cwd=folder, PKG_CONFIG_LIBDIR="/nonexistent")
        run(*install, cwd=folder)
        shutil.rmtree(origin)
        forget_clone(origin.name)

        binary = str(folder / "bin/shiftplane")
        printed = run(TOP / "scripts/package", "deb", cwd=folder, SHIFTPLANE=binary)
        cls.package = Path(printed.splitlines()[-1])

    def assert_demo_ran(self, output: str) -> None:
        self.assertIn("backup, 30 Mbit/s: admitted", output)
        self.assertRegex(output, r"Of [1-9]\d* packets sent, a scheduler made 0 miss")

    def test_a_build_without_dpdk_names_the_packages(self) -> None:
        status, output = self.without_dpdk
        self.assertNotEqual(status, 0)
        self.assertRegex(output, "Cannot find DPDK(.*\n)+.*apt-get install .*libdpdk-dev")
        self.assertNotIn("panicked", output)

    def test_cargo_installs_a_binary_that_runs_the_demo(self) -> None:
        binary = self.folder / "bin/shiftplane"
        self.assert_demo_ran(run(*WITH_A_DEADLINE, binary, "demo", cwd=self.folder))

    def test_the_package_installs_runs_and_goes(self) -> None:
        script = TOP / "tests/install/try-package"
        status, output = attempt(*WITH_A_DEADLINE, script, self.package, cwd=self.folder)
        if status == CANNOT_HERE:
            self.skipTest(output)
        self.assertEqual(status, 0, output[-6000:])
        self.assert_demo_ran(output)

    def test_the_package_has_a_man_page_and_completions_for_each_command(self) -> None:
        run("dpkg-deb", "--extract", self.package, "unpacked", cwd=self.folder)
        usr = self.folder / "unpacked/usr"
        usage = run(usr / "bin/shiftplane", "--help", cwd=usr)
        commands = set(re.findall(r"(?m)^  ([a-z]+)  ", usage)) - {"help"}
        self.assertLessEqual({"run", "demo", "top", "explain"}, commands)
        scripts = [path.read_text() for path in usr.glob("share/*/*completions*/*shiftplane*")]
        self.assertEqual(len(scripts), 3)
        for command in commands:
            self.assertTrue((usr / f"share/man/man1/shiftplane-{command}.1.gz").exists(), command)
            self.assertTrue(all(command in script for script in scripts), command)
