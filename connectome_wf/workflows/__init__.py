"""Workflow factories: wiring only."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "anatomy": ["init_anatomy_wf"],
        "cardiac": ["init_cardiac_wf"],
        "dwi": ["init_dwi_wf"],
        "outputs": ["init_outputs_wf"],
        "participant": ["init_participant_wf"],
        "projectome": ["init_projectome_wf"],
        "report": ["init_report_wf"],
        "scan": ["init_scan_wf"],
    },
)
