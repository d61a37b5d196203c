"""This fails if the private list of fontTools no longer decides what a PDF's font keeps."""

import io
import re
import zlib

from fontTools.ttLib import TTFont

from tmr.report.figures import style


def font_tables(path):
    streams = re.findall(rb"/Length1 .*?stream\n(.*?)\nendstream", path.read_bytes(), re.S)
    fonts = (TTFont(io.BytesIO(zlib.decompress(stream))) for stream in streams)
    return set().union(*(font.keys() for font in fonts))


def test_only_tmrs_own_pdfs_lose_the_fonts_layout_tables(tmp_path):
    figure = style.StyledFigure()
    with style.styled(style.FONT_SIZE):
        figure.text(0.5, 0.5, "AVATAR η")
    style.save(figure, tmp_path / "ours.pdf")
    figure.savefig(tmp_path / "usual.pdf")
    ours, usual = (font_tables(tmp_path / name) for name in ("ours.pdf", "usual.pdf"))
    assert "glyf" in ours and not ours & {"GPOS", "GSUB"}
    assert usual >= {"GPOS", "GSUB"}
