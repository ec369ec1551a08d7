"""Build the site in build/docs/site, and fail on a broken link.

The pages keep their places in the repository, so that one relative link serves GitHub and the site alike.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml
from latex2mathml.converter import convert

from docs.site import reference

ROOT = Path(__file__).parents[2]
BUILD = ROOT / "build" / "docs"
PAGES = BUILD / "pages"
SOURCES = (
    "README.md",
    "CONTRIBUTING.md",
    "docs/*",
    "docs/site/*.css",
    "examples/**/*",
    "experiments/**/*",
    "benchmarks/*",
)
SUFFIXES = {".md", ".png", ".svg", ".css", ".csv", ".json", ".toml", ".py", ".c"}


def main() -> int:
    shutil.rmtree(BUILD, ignore_errors=True)
    for path in (path for pattern in SOURCES for path in ROOT.glob(pattern) if path.suffix in SUFFIXES):
        content = (
            typeset(path.read_text(encoding="utf-8")).encode() if path.suffix == ".md" else path.read_bytes()
        )
        write(path.relative_to(ROOT), content)
    names = reference.pages()
    for name, text in names.items():
        write(name, text.encode())
    settings = yaml.safe_load((ROOT / "docs/site/mkdocs.yml").read_text(encoding="utf-8"))
    made = {"API reference": list(names), "Experiments": experiments()}
    settings["nav"] = [
        {title: made.get(title, pages)} for entry in settings["nav"] for title, pages in entry.items()
    ]
    (BUILD / "mkdocs.yml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    if found := faults(str(settings["nav"])):
        print(*found, sep="\n", file=sys.stderr)
        return 1
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    return subprocess.call(command, cwd=BUILD, env=os.environ | {"PYTHONPATH": str(ROOT)})


def write(name: str | Path, content: bytes) -> None:
    (PAGES / name).parent.mkdir(parents=True, exist_ok=True)
    (PAGES / name).write_bytes(content)


def typeset(text: str) -> str:
    """Turn GitHub's two notations for formulas into MathML, which browsers draw with no script."""
    text = re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f'<div class="formula">{mathml(found[1], "block")}</div>',
        text,
        flags=re.S | re.M,
    )
    return re.sub(r"\$`([^`]+)`\$", lambda found: f"<span>{mathml(found[1])}</span>", text)


def mathml(latex: str, display: str = "inline") -> str:
    """Return the formula, with slashes, functions and signs spaced as TeX would."""
    text = convert(latex, display=display).replace("<mo>&#x0002F;</mo>", "<mi>/</mi>")
    text = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.1em" rspace="0.1em">\1</mo>', text)
    return re.sub(r"(&#x0002[8C];</mo>)<mo>(&#x02212;)", r'\1<mo form="prefix">\2', text)


def experiments() -> list[Any]:
    entries: list[Any] = [{"Overview": "experiments/README.md"}]
    for first in sorted(PAGES.glob("experiments/*/README.md")):
        title = first.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        others = [page for page in sorted(first.parent.glob("*.md")) if page != first]
        name, *more = (page.relative_to(PAGES).as_posix() for page in (first, *others))
        entries.append({title: [{"Summary": name}, *more] if more else name})
    return entries


def faults(navigation: str) -> list[str]:
    """Zensical checks links to pages and their anchors. This adds other files, and pages left out."""
    found = []
    for page in sorted(PAGES.rglob("*.md")):
        name = page.relative_to(PAGES).as_posix()
        links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
        found += [f"{name}: the site has no {link}" for link in links if not (page.parent / link).is_file()]
        if repr(name) not in navigation:
            found.append(f"{name}: add it to the nav in docs/site/mkdocs.yml")
    return found


if __name__ == "__main__":
    sys.exit(main())
