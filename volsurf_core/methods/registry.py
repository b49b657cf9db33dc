"""Methods by name: the built-in ones, and those of installed packages."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from volsurf_core.methods.method import Method

ENTRY_POINT_GROUP = "volsurf.methods"
DEFAULT_METHOD = "arbfree"

# name: "module:object". A module is imported only when one of its methods is asked for.
_BUILT_IN = {
    "arbfree": "arbfree:ARBFREE",
    "arbfree_close": "arbfree:ARBFREE_CLOSE",
    "kernel_1d": "kernel_1d:KERNEL_1D",
    "kernel_1d_2020": "kernel_1d:KERNEL_1D_2020",
    "ait_sahalia_lo": "ait_sahalia_lo:AIT_SAHALIA_LO",
    "kernel_3d": "kernel_3d.method:KERNEL_3D",
    "kernel_3d_printed": "kernel_3d.method:KERNEL_3D_PRINTED",
    "kernel_3d_2016": "kernel_3d.method:KERNEL_3D_2016",
    "spline": "spline.method:SPLINE",
    "spline_min5": "spline.method:SPLINE_MIN5",
    "spline_2020": "spline.method:SPLINE_2020",
    "gram_charlier": "gram_charlier:GRAM_CHARLIER",
    "five_factor": "five_factor:FIVE_FACTOR",
    "goncalves_guidolin": "goncalves_guidolin:GONCALVES_GUIDOLIN",
    "chalamandaris_tsekrekos": "chalamandaris_tsekrekos:CHALAMANDARIS_TSEKREKOS",
    "heston": "heston:HESTON",
    "thin_plate": "thin_plate:THIN_PLATE",
    "practitioner": "practitioner:PRACTITIONER",
    "practitioner_cubic": "practitioner:PRACTITIONER_CUBIC",
    "local_quadratic": "local_quadratic.method:LOCAL_QUADRATIC",
    "local_quadratic_2d": "local_quadratic.method_2d:LOCAL_QUADRATIC_2D",
    "svi": "svi:SVI",
    "svi_weighted": "svi:SVI_WEIGHTED",
}


@cache
def _entry_points() -> dict[str, EntryPoint]:
    found = {
        name: EntryPoint(name, f"volsurf_core.methods.{target}", ENTRY_POINT_GROUP)
        for name, target in _BUILT_IN.items()
    }
    for installed in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda each: each.name):
        found.setdefault(installed.name, installed)
    return found


def method_names() -> list[str]:
    """The name of every registered method."""
    return list(_entry_points())


def get_method(method: str | Method) -> Method:
    """The method of that name; a `Method` is returned as it is."""
    if isinstance(method, Method):
        return method
    if method not in _entry_points():
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(method_names())}")
    entry = _entry_points()[method]
    loaded = entry.load()
    if not isinstance(loaded, Method):
        raise ValueError(f"the method {method!r} ({entry.value}) is not an instance of Method")
    return loaded
