from .fitted_scan import track as track
