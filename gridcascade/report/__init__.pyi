from .page import write_report as write_report
from .plots import plot_branches as plot_branches
from .plots import plot_exceedance as plot_exceedance
from .plots import plot_grid as plot_grid
from .plots import plot_interactions as plot_interactions
from .plots import plot_propagation as plot_propagation
from .plots import plot_risk as plot_risk
