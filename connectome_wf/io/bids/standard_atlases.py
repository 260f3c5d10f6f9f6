"""The atlases of a run that are drawn on a standard brain, and so must be carried to subjects."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from connectome_wf.io.data_files import FSAVERAGE, MNI152, SCHAEFER_IN_MNI152
from connectome_wf.io.data_folder import obtain
from connectome_wf.io.formats.atlases import free_name
from connectome_wf.io.formats.projected_atlases import ProjectedAtlas, ProjectionFiles
from connectome_wf.io.formats.surface_atlases import SurfaceAtlas, read_surface_atlas
from connectome_wf.io.formats.template_atlases import TemplateAtlas, read_template_atlas
from connectome_wf.settings.inputs import FSAVERAGE_ATLASES, InputSettings

StandardAtlas = SurfaceAtlas | TemplateAtlas | ProjectedAtlas


def read_standard_atlases(
    settings: InputSettings, data_dir: Path | None, taken: Iterable[str]
) -> dict[str, StandardAtlas]:
    """Read the named atlases on fsaverage, then the user's on fsaverage and on templates.

    None of the user's gets a name that is ``taken``.
    """
    named = [name for name in settings.atlases if name in FSAVERAGE_ATLASES]
    spheres = _pair("sphere.gii", data_dir) if named or settings.surface_atlases else []
    atlases: dict[str, StandardAtlas] = {
        name: read_surface_atlas(_pair(FSAVERAGE_ATLASES[name], data_dir), spheres)
        for name in named
    }

    for files in zip(*[iter(settings.surface_atlases)] * 2, strict=True):
        name = free_name(files[0], "surface", [*taken, *atlases])
        atlases[name] = read_surface_atlas(files, spheres)
    for files in zip(*[iter(settings.template_atlases)] * 3, strict=True):
        atlases[free_name(files[0], "template", [*taken, *atlases])] = read_template_atlas(*files)
    return atlases


def without_surfaces(
    atlases: Mapping[str, StandardAtlas], data_dir: Path | None
) -> dict[str, StandardAtlas]:
    """Route the atlases that lie on fsaverage by way of MNI152."""
    template, volume = obtain(MNI152, data_dir), obtain(SCHAEFER_IN_MNI152, data_dir)
    annots = _pair(FSAVERAGE_ATLASES["schaefer400"], data_dir)
    files = ProjectionFiles(_pair("pial5.gii", data_dir), volume, annots)
    return {
        name: ProjectedAtlas(each, template, files) if isinstance(each, SurfaceAtlas) else each
        for name, each in atlases.items()
    }


def _pair(name: str, data_dir: Path | None) -> tuple[Path, ...]:
    return tuple(obtain(FSAVERAGE[f"{side}.{name}"], data_dir) for side in ("lh", "rh"))
