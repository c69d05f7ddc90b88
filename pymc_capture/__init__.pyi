from .data.reading import read as read
from .errors import CaptureWarning as CaptureWarning
from .errors import DataError as DataError
from .errors import EstimationError as EstimationError
