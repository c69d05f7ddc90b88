from .counts import count_log_pmf as count_log_pmf
from .unseen import unseen_log_likelihood as unseen_log_likelihood
