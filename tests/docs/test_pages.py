"""The docs' examples run, and their references are true."""

import re
import shlex
from pathlib import Path

import pytest

from bda_cli.config import schema, yaml_text
from bda_cli.config.compose import compose
from bda_cli.experiment import Experiment, Fit, Output, Truth
from bda_cli.experiment.settings import GROUPS
from bda_cli.models import MODELS, PendulumChain
from tests.observations.test_filmed_pendulum import FILM

ROOT = Path(__file__).parents[2]
PAGES = {
    page.name: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
UNBALANCED = re.compile("none|sweep=methods|show stiffness")  # which show the failure, and so must warn
BLOCKS = {name: re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M) for name, text in PAGES.items()}


def commands(block):
    return [shlex.split(line, comments=True) for line in block.splitlines()]


def cells(line, number=float):
    """Its words, and its numbers as such, whose last digit may differ between processors."""
    return [
        number(part) if i % 2 else part.strip()
        for i, part in enumerate(re.split(r"(\d+\.\d+)", " ".join(line.split())))
    ]


def needs(words):
    text = " ".join(words)
    return "slurm" if "slurm" in text else "film" if "filmed_pendulum" in text else None


@pytest.mark.parametrize("page", [name for name in PAGES if BLOCKS[name]])
def test_every_example_runs(page, bda):
    shown = ""
    for language, block in BLOCKS[page]:
        if language == "text":  # quoted from the last command's output, or from a config
            lines = [shown, *(path.read_text() for path in Path().glob("*.yaml"))]
            actual = [cells(line) for line in "\n".join(lines).splitlines()]
            for line in filter(None, block.splitlines()):
                assert cells(line, lambda text: pytest.approx(float(text), rel=0.03)) in actual, line
        elif language == "python":
            exec(block, {"__name__": __name__})
        elif language != "sh":
            Path(block.split()[1]).write_text(block, encoding="utf-8")  # named by its first comment
        for words in commands(block) if language == "sh" else []:
            if words[0] == "make":
                assert words[1] == "bench" or f"make {words[1]}" in (ROOT / ".ci/run").read_text()
            elif not needs(words) and "fit experiment=" not in " ".join(words):  # which test_rigs.py runs
                finished = bda(shlex.join(words[1:]))
                shown = finished.out
                assert (words[0], finished.code) == ("bda", 0), finished.err
                assert "Warning" not in finished.err or UNBALANCED.search(" ".join(words)), finished.err


@pytest.mark.parametrize(
    "words",
    [
        pytest.param(
            words,
            marks=pytest.mark.slurm
            if needs(words) == "slurm"
            else [pytest.mark.long, pytest.mark.skipif(not FILM.exists(), reason="no film")],
        )
        for blocks in BLOCKS.values()
        for language, block in blocks
        if language == "sh"
        for words in commands(block)
        if needs(words)
    ],
)
def test_the_examples_that_need_more_run_too(words, bda):
    Path("0.csv").symlink_to(FILM)
    assert bda(*words[1:]).code == 0


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    links = [link for link in re.findall(r"\]\(([^)]+)\)", PAGES[page]) if "://" not in link]
    assert [link for link in links if not (folder / link).exists()] == []


def reference():
    """Each row of the config reference: its key, the options that have it, and its default."""
    pendulums = ", ".join(name for name in MODELS if MODELS[name] is PendulumChain)
    for key, options, default in re.findall(r"^\| `([\w.]+)` \| (.+?) \| (.+?) \|", PAGES["config.md"], re.M):
        every = list(GROUPS.get(key.split(".")[0], [None]))
        yield key, every if options == "all" else options.replace("pendulums", pendulums).split(", "), default


def test_the_config_reference_has_the_keys_of_the_schema():
    keys = {
        (f"{g}.{key}", name)
        for g in GROUPS
        for name, kind in GROUPS[g].items()
        for key in schema.keys_of(kind)
    }
    keys |= {
        (kind.prefix + key, None) for kind in (Experiment, Truth, Fit, Output) for key in schema.keys_of(kind)
    }
    sections = {(name, None) for name in (*GROUPS, "truth", "fit", "output")}
    assert {(key, option) for key, options, _ in reference() for option in options} == keys - sections


def test_the_config_reference_has_the_defaults():
    configs = {}
    for key, (option, *_), default in reference():
        if default.startswith("`"):
            chosen = (f"{key.split('.')[0]}={option}",) if option else ()
            chosen += ("observations.path=data.csv",) * (option == "file")
            chosen += ("balance=none",) * (option == "damped")
            if chosen not in configs:
                configs[chosen] = schema.explicit(compose(chosen).jobs[0][1])
            value = configs[chosen]
            for name in key.split("."):
                value = value[name]
            assert value == yaml_text.parse(default.strip("`"), key), key
