"""The whole participant level as one workflow."""

from collections.abc import Container, Sequence
from pathlib import Path

from nipype import Workflow

from connectome_wf.io.bids.scan import Scan, by_subject
from connectome_wf.settings import Settings
from connectome_wf.workflows.names import STUDY_WORKFLOW, names_of
from connectome_wf.workflows.subject import add_outputnode, init_subject_wf


def init_participant_wf(
    *,
    scans: Sequence[Scan],
    bids_dir: Path,
    out_dir: Path,
    work_dir: Path,
    settings: Settings,
    omp_nthreads: int = 1,
    name: str = STUDY_WORKFLOW,
    with_outputnode: bool = True,
    stored: Container[str] = (),
) -> Workflow:
    """Take many scans to their results, with an ``init_subject_wf`` for each subject.

    Parameters
    ----------
    scans, bids_dir, out_dir, settings, omp_nthreads, stored
        As in ``init_subject_wf``, for any number of subjects.
    work_dir, name
        The nodes work in ``work_dir/name``, and their files stay there.
    with_outputnode
        If false, there are no outputs, and runs on different scans may share ``work_dir`` at once.

    Outputs
    -------
    tractogram, node_indices
        Those of ``init_results_wf``, each as a list in the order of ``scans``. A node that follows
        them runs only if every scan succeeds.
    """
    workflow = Workflow(name, base_dir=str(work_dir))
    # Nipype's reports would be shared by runs on different subjects.
    workflow.config["execution"] = {"crashfile_format": "txt", "create_report": False}
    subjects = {
        subject: init_subject_wf(
            scans=own,
            bids_dir=bids_dir,
            out_dir=out_dir,
            settings=settings,
            checkpoint_dir=work_dir / name / names_of(own[0]).subject,
            omp_nthreads=omp_nthreads,
            with_outputnode=False,
            stored=stored,
        )
        for subject, own in by_subject(scans).items()
    }
    workflow.add_nodes(list(subjects.values()))
    if with_outputnode:
        parts = [(subjects[s.subject], f"{names_of(s).results}.outputnode") for s in scans]
        add_outputnode(workflow, parts)
    return workflow
