from .counts import count_log_pmf as count_log_pmf
from .exposure import log_never_caught as log_never_caught
from .histories import history_log_pmf as history_log_pmf
from .lists import list_log_normalizer as list_log_normalizer
from .mixture import log_mixture as log_mixture
from .unseen import unseen_log_likelihood as unseen_log_likelihood
