"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from launching import script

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
