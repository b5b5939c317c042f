"""The manual's examples run, its links lead somewhere, and its reference is that of the code."""

import re
import runpy
import shutil
import subprocess
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from launching import script

from skerry.algorithms.registry import registered
from skerry.api.solve import SETTINGS, check_settings
from skerry.cli.jobfile import read_job

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language) and page.stem != "tutorial"]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pages_with("python")
def test_python_examples_run(page):
    script("\n".join(["import skerry", *blocks(page, "python")]))


@pytest.mark.parametrize("name", ["job-file", "clusters"])
def test_whole_jobs_are_accepted(name):
    Path("model.py").write_text("loss = sum")
    shutil.copy(shutil.which("true"), "simulate")
    Path("job.toml").write_text(blocks(ROOT / f"docs/{name}.md", "toml")[0])
    job = read_job(Path("job.toml"), SETTINGS)
    check_settings(job.problem, job.settings)
    assert job.settings["seed"] == 1


def test_the_tutorial_works_word_for_word():
    page = ROOT / "docs/tutorial.md"
    lines = []
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "sh":
            lines += [line for line in text.splitlines() if "pip install" not in line and "mpiexec" not in line]
        elif language != "text":  # a file, whose first line is a comment with its name
            lines.append(f"cat > {text.split()[1]} <<'END'\n{text}END")
    done = subprocess.run(["bash", "-e", "-c", "\n".join(lines)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert list(Path().rglob("*.html"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^) ]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


def test_the_readmes_job_is_part_of_the_example():
    def within(part, whole):
        return all(within(part[key], whole[key]) for key in part) if isinstance(part, dict) else part == whole

    job = tomllib.loads((ROOT / "examples/amplifier/job.toml").read_text())
    assert within(tomllib.loads(blocks(ROOT / "README.md", "toml")[0]), job)


def test_the_demo_runs_the_default():
    path = re.search(r"skerry run (\S+)", (ROOT / "Makefile").read_text())[1]
    assert tomllib.loads((ROOT / path).read_text()).keys().isdisjoint({"algorithm", "islands"})


@pytest.fixture(scope="module")
def maker():
    return runpy.run_path(ROOT / "docs/make_reference.py")


def test_the_reference_is_fresh_and_whole(maker):
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert page == maker["reference"](), "run `make reference`"
    for path in maker["MODULES"]:
        for name in import_module(path).__all__:
            assert f"# {path}.{name}\n" in page or f"\n- `{name}`: " in page
    assert [name for name in registered() if f"\n| `{name}` |" not in page] == []


@pytest.mark.parametrize(
    ("path", "name", "value", "message"),
    [
        ("skerry.solve", "__doc__", None, "skerry.solve has no docstring"),
        ("skerry.Log", "__doc__", "Log(low: float, high: float)", "skerry.Log has no docstring"),  # a dataclass's own
        ("skerry.Log", "__doc__", "A variable.\n\nlow: a bound.", "has no entry for high"),
        ("skerry.Paused", "__doc__", "A signal.", "has no entry for result"),
        ("skerry.Result", "extra", property(lambda self: 0), "skerry.Result.extra has no docstring"),
        ("skerry.Optimizer", "extra", lambda self: 0, "skerry.Optimizer.extra has no docstring"),
        ("skerry.testing", "__doc__", "Checks.", "has no entry for CONTRACT"),
    ],
)
def test_a_public_name_needs_its_words(maker, monkeypatch, path, name, value, message):
    monkeypatch.setattr(f"{path}.{name}", value, raising=False)
    with pytest.raises(maker["Undocumented"], match=message):
        maker["reference"]()
