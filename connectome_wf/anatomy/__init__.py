"""Registration, tissue classes, node tables and named tracts."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "nodes": ["NodeTable", "node_table"],
        "registration": ["register_rigid"],
        "tissue": ["tissue_classes"],
        "tract_rules": ["rule_classifier"],
    },
)
