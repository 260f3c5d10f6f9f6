from .analysis import Findings as Findings
from .analysis import run_test as run_test
from .lesions import LesionMap as LesionMap
from .lesions import map_lesions as map_lesions
from .lesions import save_lesions as save_lesions
from .loading import load_study as load_study
from .saving import save_study as save_study
from .study import Study as Study
