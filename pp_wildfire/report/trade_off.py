"""The trade-off's page: numbered points, each of which leads to its plan."""

import io
from typing import Any, NamedTuple, cast

from matplotlib.figure import Figure

from pp_wildfire.report import drawing, plots
from pp_wildfire.report.page import templates
from pp_wildfire.report.places import with_names


class Curve(NamedTuple):
    png: bytes
    points: list[list[float]]  # by plan, as shares of the picture's width and height


def draw(result: Any) -> Curve:
    ax, stream = plots.trade_off(result, ax=drawing.new_axes(8, 4.8)), io.BytesIO()
    figure = cast(Figure, ax.figure)
    figure.savefig(stream, format="png", dpi=150, metadata={"Software": None})
    to_shares = ax.transData + figure.transFigure.inverted()
    points = result.curve[["shut_off_mw", "weighted_faults"]].to_numpy()
    return Curve(stream.getvalue(), to_shares.transform(points).tolist())


def render(result: Any, net_name: str, curve: Curve) -> str:
    template = templates().get_template("trade_off.html")
    return template.render(
        result=result,
        name=net_name,
        headlines=result._headlines,
        cheapest=result._cheapest,
        warnings=[with_names(result.plans[0].map_data, each) for each in result.warnings],
        picture=drawing.data_url(curve.png),
        points=curve.points,
    )
