"""Pictures of results. Importing this package imports matplotlib."""

from sbmlbound.plots.bound import plot_bound
from sbmlbound.plots.distribution import plot_distribution
from sbmlbound.plots.saving import save_plot
from sbmlbound.plots.scan import plot_scan
from sbmlbound.plots.validation import plot_validation

__all__ = ["plot_bound", "plot_distribution", "plot_scan", "plot_validation", "save_plot"]
