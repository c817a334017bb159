"""Quarto's post-render step: clear the notebooks that it ran, and make pages work offline."""

import json
from pathlib import Path

from nonresp.reporting.quarto import drop_modules

KEPT = ("tags", "jupyter")


def clear(path: Path) -> None:
    notebook = json.loads(path.read_text(encoding="utf-8"))
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook["metadata"] = {"kernelspec": kernel, "language_info": {"name": "python"}}
    for cell in notebook["cells"]:
        cell["metadata"] = {key: kept for key, kept in cell["metadata"].items() if key in KEPT}
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    text = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    for found in Path("notebooks").glob("*.ipynb"):
        clear(found)
    drop_modules(Path("_book"))
