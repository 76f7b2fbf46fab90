from .figures.plots import plot_branches as plot_branches
from .figures.plots import plot_exceedance as plot_exceedance
from .figures.plots import plot_grid as plot_grid
from .figures.plots import plot_interactions as plot_interactions
from .figures.plots import plot_propagation as plot_propagation
from .figures.plots import plot_risk as plot_risk
from .page import write_report as write_report
