"""Data as the page carries them: compressed, and as text. `templates/data.js` unpacks them."""

import base64
import gzip
import json

import numpy as np
from numpy.typing import ArrayLike


def packed_json(content: object) -> str:
    return _packed(json.dumps(content, allow_nan=False, separators=(",", ":")).encode())


def packed_integers(values: ArrayLike) -> str:
    """Rounded to whole numbers, and kept as doubles, which hold 15 digits and NaN.

    The bytes go plane by plane across the numbers, since the trailing ones are zeros and the leading ones are alike.
    """
    flat = np.rint(np.asarray(values, "<f8")).ravel() + 0.0  # Adding zero takes the sign off -0.
    return _packed(flat.view(np.uint8).reshape(len(flat), 8).T.tobytes())


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()
