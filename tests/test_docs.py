"""The manual's examples. A page's `sh` and `python` blocks run in order, in an empty folder.

A block below the comment <!-- file: NAME --> is saved under that name instead. `console` blocks do not run.
With pytest's -s, the commands' output is shown, to compare with the page's.
"""

import os
import re
import sys

import pytest
from support import ROOT, process

import topo_firedrake as tf
from topo_firedrake.cli.parser import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(sh|python)\n", page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    command = f'topo-firedrake() {{ "{sys.executable}" -m topo_firedrake "$@"; }}\n'
    script = ""
    for name, language, code in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(code)
        elif language == "python":
            script += code
        elif language == "sh":
            run_python(script, tmp_path)
            script = ""
            done = process("bash", "-e", "-c", command + code, cwd=tmp_path)
            print(code + done.stdout)
            assert done.returncode == 0, code + done.stderr
    run_python(script, tmp_path)


def run_python(script, folder):
    done = process(sys.executable, "-c", script, cwd=folder)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert os.path.exists(path), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    readme, everything = PAGES[0].read_text(), "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    shown = re.findall(r'(?:!\[.*\]\(|<img src="docs/)([\w-]+\.png)', everything)
    assert sorted(shown) == sorted(path.name for path in (ROOT / "docs").glob("*.png"))


def test_every_public_name_and_option_is_documented():
    library, commands = ((ROOT / "docs" / name).read_text() for name in ("library.md", "commands.md"))
    assert [name for name in tf.__all__ if f"`{name}" not in library] == []
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        words = [name, *re.findall(r"--[a-z-]+", parser.format_usage())]
        assert [word for word in words if word not in commands] == []
