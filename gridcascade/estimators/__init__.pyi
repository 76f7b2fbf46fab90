from .critical import critical_loading as critical_loading
from .interactions import interaction_graph as interaction_graph
from .rates import outage_rates as outage_rates
from .sase_fit import fit_sase as fit_sase
from .sizes import fit_tail as fit_tail
from .sizes import variable_bins as variable_bins
