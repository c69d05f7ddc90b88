from .counts import count_log_pmf as count_log_pmf
from .exposure import log_never_caught as log_never_caught
from .unseen import unseen_log_likelihood as unseen_log_likelihood
