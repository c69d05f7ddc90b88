from .bayes.build import build as build
from .bayes.sampling import sample as sample
from .report.fit import describe_fit as describe_fit
from .report.html import as_html as as_html
from .report.text import as_text as as_text
from .simulation.bootstrap import bootstrap as bootstrap
from .simulation.generators import simulate_fit as simulate_fit
from .simulation.generators import simulate_model as simulate_model
