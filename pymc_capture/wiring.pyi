from .bayes.build import build as build
from .bayes.sampling import sample as sample
from .simulation.bootstrap import bootstrap as bootstrap
from .simulation.generators import simulate_fit as simulate_fit
from .simulation.generators import simulate_model as simulate_model
