from .compare import Effects as Effects
from .compare import compare_columns as compare_columns
from .compare import compare_edges as compare_edges
from .design import linear_model as linear_model
from .model import LinearModel as LinearModel
