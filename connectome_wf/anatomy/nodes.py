"""The fixed list of nodes of each atlas, so that matrices of different subjects stack."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from connectome_wf.core.volume import Volume
from connectome_wf.errors import UsageError

# Cortical parcels in the order of FreeSurfer's label ids, counted from 1 in each hemisphere.
_DESIKAN_KILLIANY = """
    bankssts caudalanteriorcingulate caudalmiddlefrontal corpuscallosum cuneus entorhinal
    fusiform inferiorparietal inferiortemporal isthmuscingulate lateraloccipital
    lateralorbitofrontal lingual medialorbitofrontal middletemporal parahippocampal paracentral
    parsopercularis parsorbitalis parstriangularis pericalcarine postcentral posteriorcingulate
    precentral precuneus rostralanteriorcingulate rostralmiddlefrontal superiorfrontal
    superiorparietal superiortemporal supramarginal frontalpole temporalpole transversetemporal
    insula
"""
_DESTRIEUX = """
    G_and_S_frontomargin G_and_S_occipital_inf G_and_S_paracentral G_and_S_subcentral
    G_and_S_transv_frontopol G_and_S_cingul-Ant G_and_S_cingul-Mid-Ant G_and_S_cingul-Mid-Post
    G_cingul-Post-dorsal G_cingul-Post-ventral G_cuneus G_front_inf-Opercular
    G_front_inf-Orbital G_front_inf-Triangul G_front_middle G_front_sup G_Ins_lg_and_S_cent_ins
    G_insular_short G_occipital_middle G_occipital_sup G_oc-temp_lat-fusifor
    G_oc-temp_med-Lingual G_oc-temp_med-Parahip G_orbital G_pariet_inf-Angular
    G_pariet_inf-Supramar G_parietal_sup G_postcentral G_precentral G_precuneus G_rectus
    G_subcallosal G_temp_sup-G_T_transv G_temp_sup-Lateral G_temp_sup-Plan_polar
    G_temp_sup-Plan_tempo G_temporal_inf G_temporal_middle Lat_Fis-ant-Horizont
    Lat_Fis-ant-Vertical Lat_Fis-post Medial_wall Pole_occipital Pole_temporal S_calcarine
    S_central S_cingul-Marginalis S_circular_insula_ant S_circular_insula_inf
    S_circular_insula_sup S_collat_transv_ant S_collat_transv_post S_front_inf S_front_middle
    S_front_sup S_interm_prim-Jensen S_intrapariet_and_P_trans S_oc_middle_and_Lunatus
    S_oc_sup_and_transversal S_occipital_ant S_oc-temp_lat S_oc-temp_med_and_Lingual
    S_orbital_lateral S_orbital_med-olfact S_orbital-H_Shaped S_parieto_occipital S_pericallosal
    S_postcentral S_precentral-inf-part S_precentral-sup-part S_suborbital S_subparietal
    S_temporal_inf S_temporal_sup S_temporal_transverse
"""

# Name: (left id, right id).
_SUBCORTICAL = {
    "Thalamus": (10, 49),
    "Caudate": (11, 50),
    "Putamen": (12, 51),
    "Pallidum": (13, 52),
    "Hippocampus": (17, 53),
    "Amygdala": (18, 54),
    "Accumbens-area": (26, 58),
    "Cerebellum-Cortex": (8, 47),
}
STEM, STEM_PARTS = 16, (173, 174, 175)
"""The brain stem's id, and those of its midbrain, pons and medulla in Infant FreeSurfer."""
SUBCORTICAL_NODES = (
    *(
        (ids[side], f"{prefix}-{name}", prefix[0])
        for side, prefix in enumerate(["Left", "Right"])
        for name, ids in _SUBCORTICAL.items()
    ),
    (STEM, "Brain-Stem", "n/a"),
)
"""The id, name and hemisphere of the nodes that follow the cortex in an atlas."""


@dataclass(frozen=True)
class NodeTable:
    """Label ``ids``, ``names`` and ``hemispheres`` ("L", "R" or "n/a"), in matrix order.

    ``networks`` names each node's functional network, or "n/a"; it is empty if none has one.
    ``omitted`` has the ids that the atlas's table lists, but that are no grey matter.
    """

    ids: np.ndarray
    names: tuple[str, ...]
    hemispheres: tuple[str, ...]
    networks: tuple[str, ...] = ()
    omitted: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)


def with_whole_stem(aseg: Volume) -> Volume:
    """Merge the parts of the brain stem in FreeSurfer's labels under the one id of its node."""
    parts = (aseg.data >= min(STEM_PARTS)) & (aseg.data <= max(STEM_PARTS))
    return Volume(np.where(parts, STEM, aseg.data), aseg.affine) if parts.any() else aseg


def _freesurfer_table(
    parcels: str, first_id: int, name_format: str, omitted: Collection[str]
) -> NodeTable:
    """List the left cortex, right cortex, left nuclei, right nuclei and brain stem as nodes."""
    rows = [
        (first_id + 1000 * side + number, name_format.format(prefix, parcel), hemisphere)
        for side, (prefix, hemisphere) in enumerate([("lh", "L"), ("rh", "R")])
        for number, parcel in enumerate(parcels.split())
        if parcel not in omitted
    ]
    ids, names, hemispheres = zip(*rows, *SUBCORTICAL_NODES, strict=True)
    return NodeTable(np.array(ids), names, hemispheres)


_TABLES = {
    "aparc": _freesurfer_table(_DESIKAN_KILLIANY, 1001, "ctx-{}-{}", ["corpuscallosum"]),
    "a2009s": _freesurfer_table(_DESTRIEUX, 11101, "ctx_{}_{}", ["Medial_wall"]),
    "DKT": _freesurfer_table(
        _DESIKAN_KILLIANY,
        1001,
        "ctx-{}-{}",
        ["corpuscallosum", "bankssts", "frontalpole", "temporalpole"],
    ),
}
ATLASES = tuple(_TABLES)


def node_table(atlas: str) -> NodeTable:
    """Return the nodes of one of FreeSurfer's atlases, in the order of its matrices.

    ``atlas`` is ``aparc`` (85 nodes; Desikan et al. 2006), ``a2009s`` (165; Destrieux et al. 2010)
    or ``DKT`` (79; Klein and Tourville 2012).

    Examples
    --------
    >>> nodes = node_table("aparc")
    >>> len(nodes), int(nodes.ids[0]), nodes.names[0]
    (85, 1001, 'ctx-lh-bankssts')
    """
    if atlas not in _TABLES:
        raise UsageError(f"There is no atlas {atlas!r}. Choose from {', '.join(ATLASES)}.")
    return _TABLES[atlas]
