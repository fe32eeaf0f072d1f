"""report.pdf: the first page as one sheet to sign, set by Typst."""

import os
from pathlib import Path

import matplotlib
import msgspec
import typst

from streamer.messages import encode
from streamer.views.report import first_page
from streamer.views.report.drawing import svg
from streamer.views.report.first_page import FirstPage
from streamer.views.report.signing import Signing

_TEMPLATE = Path(__file__).with_name("sheet.typ")
_FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
_NO_FONT = "The computer that made this sheet has no font for some characters, which show as boxes."


def render(page: FirstPage, signing: Signing, paper: str) -> bytes:
    """All text reaches the template as JSON strings, which Typst never takes for markup."""
    drawings = [
        [
            svg(chart, first_page.width_mm(row), page.chart_height_mm).decode() if chart.x_range else None
            for chart in row
        ]
        for row in page.charts
    ]
    fonts = typst.Fonts(include_embedded_fonts=False, font_paths=[os.fspath(_FONTS)])

    def compiled(*, is_archival: bool, has_boxes: bool = False) -> bytes:
        shown = msgspec.structs.replace(page, notices=page.notices + [_NO_FONT] * has_boxes)
        sheet: dict[str, object] = {"page": shown, "drawings": drawings, "signing": signing, "paper": paper}
        sheet |= {"families": _families(fonts), "has_boxes": has_boxes}
        made = typst.compile(
            _TEMPLATE.read_bytes(),
            font_paths=fonts,
            sys_inputs={"sheet": encode(sheet).decode()},
            # The format for archives, which also refuses a character that no font has.
            pdf_standards=["a-2b"] if is_archival else [],
        )
        assert isinstance(made, bytes)
        return made

    try:
        return compiled(is_archival=True)
    except typst.TypstError as error:
        return compiled(is_archival=False, has_boxes="could not be displayed" in error.message)


def _families(fonts: typst.Fonts) -> list[str]:
    """Matplotlib's DejaVu Sans makes the layout alike on every system. Other scripts take the system's fonts.

    A "last resort" font claims every character, and draws a box for each.
    """
    of_system = {each.family for each in fonts.fonts() if each.path and Path(each.path).parent != _FONTS}
    return ["DejaVu Sans", *sorted(name for name in of_system if "resort" not in name.casefold())]
