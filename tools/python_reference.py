"""Write the Python reference from the docstrings.

python -m tools.python_reference
"""

import inspect
from collections.abc import Iterable, Iterator

import nonresp as nr
from nonresp.analysis.docstrings import Described, Docstring
from nonresp.analysis.loading import STEPS, LoadedAnalysis
from nonresp.informative.sensitivity import Sensitivity
from nonresp.options import Options
from nonresp.project import ROOT

PAGE = ROOT / "docs" / "python.md"
OPENING = """\
# Python

<!-- Written from the docstrings by `python -m tools.python_reference`. -->

The public interface is what this page lists, and later releases keep it working. They also keep
working whatever a shipped notebook imports, so that a notebook that you copied still runs.
Everything else in the package may change. Estimates come as the
[table of estimates](commands.md). Wherever a numeric column is named, `colour=red` stands for 1 in
that level and 0 elsewhere."""


def signature(thing: object) -> str:
    if inspect.isclass(thing) and issubclass(thing, Options):
        return f"({', '.join(inspect.signature(thing).parameters)})"
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return ""
    given = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(given))


def described(thing: object) -> Iterator[str]:
    paragraphs, entries, returns, example = Docstring.of(thing)
    yield from paragraphs
    if entries:
        yield "\n".join(map(bullet, entries))
    for result in returns:
        yield f"Returns {bullet(result).removeprefix('- ')}"
    if example:
        yield f"```pycon\n{example}\n```"


def bullet(entry: Described) -> str:
    names = ", ".join(f"`{name}`" for name in entry.names)
    line = f"- {names} ({entry.kind})" if entry.kind else f"- {names}"
    return f"{line}: {entry.text}" if entry.text else line


def entry(name: str, thing: object) -> Iterator[str]:
    yield f"### `{name}{signature(thing)}`"
    yield from described(thing)


def members(name: str, kind: type, listed: Iterable[str]) -> Iterator[str]:
    for member in listed:
        if not member.startswith("_") and (thing := getattr(kind, member)).__doc__:
            yield from entry(f"{name}.{member}", thing)


def page() -> str:
    steps = [step.__name__ for step in STEPS.values()]
    sections = {
        "A survey": ["Survey", "Design", "Status"],
        "Steps": steps,
        "Imputation and variance": ["Impute", "Jackknife", "Bootstrap"],
    }
    placed = {"formulas", *(name for names in sections.values() for name in names)}
    sections["Analyses and errors"] = [name for name in nr.__all__[::-1] if name not in placed]
    followers = {
        "Status": [
            *members("survey", nr.Survey, vars(nr.Survey)),
            *members("sensitivity", Sensitivity, ["curve", "tipping_point", "range", "bounds"]),
        ],
        "Scores": list(members("scores", nr.Scores, ["recipes", "balance"])),
        "load_analysis": list(described(LoadedAnalysis)),
    }
    blocks = [OPENING]
    for heading, names in sections.items():
        blocks.append(f"## {heading}")
        for name in names:
            blocks += [*entry(f"nr.{name}", getattr(nr, name)), *followers.get(name, [])]
    blocks.append("## Textbook formulas")
    for name in nr.formulas.__all__:
        blocks += entry(f"nr.formulas.{name}", getattr(nr.formulas, name))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
