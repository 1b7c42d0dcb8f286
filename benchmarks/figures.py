"""Line plots for benchmarks and validation."""

from matplotlib import ticker

from benchmarks.common import RESULTS
from ringsim_mpi.plotting.canvas import new_figure, save


def panels(count, width=4.6, height=3.8):
    figure = new_figure(width * count, height)
    return figure, figure.subplots(1, count, squeeze=False)[0]


def finish(figure, name):
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
        if axes.get_xscale() == "log":
            low, high = axes.get_xlim()
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        if axes.lines:
            axes.grid(alpha=0.25)
    RESULTS.mkdir(exist_ok=True)
    save(figure, RESULTS / f"{name}.png")
