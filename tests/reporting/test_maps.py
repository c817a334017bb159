import numpy as np
import pytest
import yaml
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pytest import approx

from nonresp.reporting.report import Report
from nonresp.reporting.section import Section
from tests.support import spatial_frame


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """The axes of both maps, and their captions."""

    def draw(frame, coordinates=("east", "north"), **keys):
        frame.assign(y=frame.y.where(frame.answered == 1)).to_csv(tmp_path / "s.csv", index=False)
        status = {"column": "answered", "respondent": 1, "nonrespondent": 0}
        design = {"weight": "w", "coordinates": coordinates}
        settings = {"data": "s.csv", "design": design, "status": status, "outcomes": "y", **keys}
        (tmp_path / "s.yml").write_text(yaml.safe_dump(settings))
        maps = []

        def keep(_, draw, label, caption, kind):
            if kind == "Map":
                maps.append((draw().axes[0], caption))

        monkeypatch.setattr(Section, "figure", keep)
        return maps, Report(tmp_path / "s.yml").warnings

    return draw


def _rendered(figure):
    return np.frombuffer(FigureCanvasAgg(figure).print_to_buffer()[0], np.uint8)


def test_by_default_a_map_shows_nothing_of_a_site_but_its_cell(drawn):
    frame = spatial_frame(200)
    frame.loc[0, ["east", "north"]] = 1490, 510
    before, _ = drawn(frame)
    side = float(before[0][1].split("side is ")[1].split()[0])
    cells = frame[["east", "north"]] // side
    frame[["east", "north"]] = cells * side + 0.99 * (frame[["east", "north"]] % side)
    frame.loc[0, "y"] += 1000  # alone in its cell
    after, _ = drawn(frame)
    assert len(before) == 2
    for (old, caption), (new, same) in zip(before, after, strict=True):
        assert caption == same
        assert "An empty cell has fewer than 3" in caption
        assert np.array_equal(_rendered(old.figure), _rendered(new.figure))


def test_exact_points_come_only_on_request_and_with_a_warning(drawn):
    frame = spatial_frame()
    [_, (statuses, _)], warnings = drawn(frame, map="points")
    assert statuses.lines[1].get_xdata() == approx(frame.east[frame.answered == 0].to_numpy())
    assert any("each site's place" in note for note in warnings)
    assert drawn(frame, map="none")[0] == []
    assert not any("place" in note for note in drawn(frame)[1])


def test_the_date_line_does_not_part_a_map(drawn):
    frame = spatial_frame().assign(lon=lambda rows: (rows.east / 100 + 355) % 360 - 180, lat=52)
    _, (axes, caption) = drawn(frame, {"longitude": "lon", "latitude": "lat"})[0]
    assert np.ptp(axes.get_xlim()) < 15
    assert "°" in caption
