"""Fixtures that write a series of yearly files, or an analysis file by `nonresp init`."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

from nonresp.analysis.series import Series
from nonresp.files.settings import read_settings

STATUS = {"column": "answered", "respondent": 1, "nonrespondent": 0}


@pytest.fixture
def series_of(tmp_path):
    def make(frames, **keys):
        for year, frame in frames.items():
            frame.assign(y=frame.y.where(frame.answered == 1)).to_csv(
                tmp_path / f"{year}.csv", index=False
            )
        settings = {"parameters": {"year": None}, "data": "{year}.csv", "outcomes": "y"}
        settings |= {"design": {"weight": "w"}, "status": STATUS, "revisits": "site"} | keys
        (tmp_path / "panel.yml").write_text(yaml.safe_dump(settings))
        return Series.of(tmp_path / "panel.yml", {"year": ",".join(frames)})

    return make


@pytest.fixture
def init(run, tmp_path, monkeypatch):
    """Return the settings that `init` writes to a.yml for these tables or files."""
    monkeypatch.chdir(tmp_path)

    def settings(*tables):
        files = [f"{n}.csv" if isinstance(t, pd.DataFrame) else t for n, t in enumerate(tables)]
        for table, file in zip(tables, files, strict=True):
            if table is not file:
                table.to_csv(file, index=False)
        result = run("init", *files, "--out", "a.yml")
        assert result.exit_code == 0, result.stderr
        return read_settings(Path("a.yml"))

    return settings
