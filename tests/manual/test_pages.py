"""README.md and docs/ say only what works.

What becomes of a fenced block follows from its first line:

    sh           run, with the page's other such blocks, in a private network
    console      too slow to run, or needs hardware: its commands and flags must exist
    yaml         parsed and, if it has `ports`, admitted by `shiftplane check`
    LANG NAME    saved under that name for the page's commands
"""

import functools
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import unittest
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import yaml

SHIFTPLANE = os.environ["SHIFTPLANE"]
TOP = Path(__file__).parents[2]
PAGES = [*TOP.glob("README.md"), *sorted(TOP.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\w*) *(\S*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NO_NAMESPACES = 77


class Block(NamedTuple):
    language: str
    name: str
    text: str


def blocks(page: Path) -> Iterator[Block]:
    for indent, language, name, text in FENCE.findall(page.read_text()):
        yield Block(language, name, re.sub(f"(?m)^{indent}", "", text))


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text())


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands_not_run(page: Path) -> Iterator[str]:
    for block in blocks(page):
        if block.language == "console":
            yield from re.findall(r"(?m)^\$ (.*)", block.text.replace("\\\n", " "))
    yield from re.findall(r"`((?:shiftplane |scripts/)[^`]*)`", prose(page))


@functools.cache
def help_for(*words: str) -> str:
    return subprocess.check_output([SHIFTPLANE, *words, "--help"], text=True)


def unknown_words(arguments: list[str]) -> list[str]:
    """The subcommands and flags that `shiftplane` does not have."""
    path: list[str] = []
    for word in arguments:
        if word in ("|", "&", "&&", ";"):
            break
        text = help_for(*path)
        if word.startswith("--"):
            if not re.search(rf"{re.escape(word.split('=')[0])}(?![\w-])", text):
                return [word]
        elif "\nCommands:" in text and word.islower():
            if not all(f"\n  {choice} " in text for choice in re.split(r"\\?\|", word)):
                return [word]
            path.append(re.split(r"\\?\|", word)[0])
    return []


class Pages(unittest.TestCase):
    def test_scripts_run(self) -> None:
        for page in PAGES:
            if script := "".join(block.text for block in blocks(page) if block.language == "sh"):
                with self.subTest(page.name), tempfile.TemporaryDirectory() as folder:
                    self.run_script(page, script, Path(folder))

    def run_script(self, page: Path, script: str, folder: Path) -> None:
        for shipped in ("configs", "packaging", "tests/vectors"):
            shutil.copytree(TOP / shipped, folder / shipped)
        for block in blocks(page):
            if block.name:
                (folder / block.name).write_text(block.text)
        (folder / "bin").mkdir()
        (folder / "bin/shiftplane").symlink_to(SHIFTPLANE)
        environment = {"PATH": f"{folder}/bin:{os.environ['PATH']}", "HOME": str(folder)}
        shell = ["timeout", "300", "bash", "-exo", "pipefail", "-c", script]
        done = subprocess.run(
            [TOP / "scripts/testbed", *shell],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if done.returncode == NO_NAMESPACES:
            self.skipTest(done.stdout)
        self.assertEqual(done.returncode, 0, done.stdout[-4000:])

    def test_configs_are_admitted(self) -> None:
        for page in PAGES:
            for block in blocks(page):
                with self.subTest(page.name, block=block.text[:60]):
                    if block.language == "yaml" and "ports" in yaml.safe_load(block.text):
                        self.check_config(block.text)

    def check_config(self, text: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder) / "config.yaml"
            config.write_text(text)
            command = [SHIFTPLANE, "check", str(config), "--link-speed", "10Gbit"]
            done = subprocess.run(command, capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_other_commands_exist(self) -> None:
        self.assertEqual(unknown_words(["flow", "add", "x", "--rat", "1M"]), ["--rat"])
        self.assertEqual(unknown_words(["flow", "ad"]), ["ad"])
        for page in PAGES:
            for line in commands_not_run(page):
                with self.subTest(page.name, line=line):
                    words = shlex.split(line.removeprefix("sudo "), comments=True)
                    if words[0] == "shiftplane":
                        self.assertEqual(unknown_words(words[1:]), [])
                    for path in re.findall(r"(?<![\w/])(?:scripts|configs)/[\w./-]+", line):
                        self.assertTrue((TOP / path).exists(), path)

    def test_links_lead_somewhere(self) -> None:
        for page in PAGES:
            for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", prose(page)):
                with self.subTest(page.name, link=f"{path}#{anchor}"):
                    target = page.parent / path if path else page
                    self.assertTrue(target.exists())
                    if anchor:
                        self.assertIn(anchor, anchors(target))
