"""The European Banking Authority's transparency exercise, as exposures, banks and an exercise file."""

from stressgrid.calibrate.eba.importing import Imported, import_eba

__all__ = ["Imported", "import_eba"]
