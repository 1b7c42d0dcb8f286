"""This Sphinx extension typesets formulas with matplotlib, as outlines. They need no network, script or font."""

from html import escape

from docutils import nodes
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

_FONT = FontProperties(math_fontfamily="cm")
_UNITS_AN_EM, _SCALE, _MARGIN = 200, 1.15, 8
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


def as_svg(formula):
    """Return a picture in the text's own colour, which stands on the text's baseline."""
    outline = TextPath((0, 0), f"${' '.join(formula.split())}$", size=_UNITS_AN_EM, prop=_FONT)
    segments = [(points, code) for points, code in outline.iter_segments(simplify=False) if code in _COMMANDS]
    steps = "".join(
        _COMMANDS[code] + " ".join(f"{x:.0f} {-y:.0f}" for x, y in points.reshape(-1, 2)) for points, code in segments
    )
    box, em = outline.get_extents().padded(_MARGIN), _SCALE / _UNITS_AN_EM
    return (
        f'<svg role="img" aria-label="{escape(formula)}" '
        f'viewBox="{box.x0:.0f} {-box.y1:.0f} {box.width:.0f} {box.height:.0f}" '
        f'style="width: {box.width * em:.3f}em; vertical-align: {box.y0 * em:.3f}em">'
        f'<path fill="currentColor" d="{steps}"/></svg>'
    )


def _visitors(template):
    def visit(translator, node):
        translator.body.append(template.format(as_svg(node.astext())))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("outlines", _visitors("{}"), _visitors('<div class="formula">{}</div>'))
