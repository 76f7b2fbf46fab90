from . import estimators as estimators
from . import report as report
from . import theory as theory
from .contingencies.chemistry import random_chemistry as random_chemistry
from .contingencies.outage import least_shed as least_shed
from .contingencies.screening import screen as screen
from .enumeration import enumerate_risk as enumerate_risk
from .errors import InputError as InputError
from .errors import Note as Note
from .errors import RunStopped as RunStopped
from .estimators.branching import estimate as estimate
from .evolution import grow_ratings as grow_ratings
from .formats.grids.load import load_grid as load_grid
from .mechanisms.seam import GridState as GridState
from .mitigation.comparison import compare as compare
from .mitigation.relays import mitigate as mitigate
from .models.presets import OPA as OPA
from .models.presets import SASE as SASE
from .models.presets import HiddenFailure as HiddenFailure
from .models.presets import Timed as Timed
from .network.flow import dc_flow as dc_flow
from .network.grid import Grid as Grid
from .runs.run import Run as Run
from .runs.run import open_run as open_run
from .runs.simulate import simulate as simulate
from .stats.intervals import Estimate as Estimate

__version__: str
