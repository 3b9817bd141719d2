"""How much a flat surface of a building reflects."""

import numpy as np

FREQUENCY_GHZ = 79.0
# ITU-R P.2040: the relative permittivity, then c and d of the conductivity c * f^d in S/m, with f in GHz.
MATERIALS = {
    "plasterboard": (2.73, 0.0085, 0.9395),
    "concrete": (5.24, 0.0462, 0.7822),
    "glass": (6.31, 0.0036, 1.3394),
    "ceiling_board": (1.48, 0.0011, 1.075),
    "metal": (1.0, 1e7, 0.0),
}
_LOSS_GHZ_M_PER_S = 17.98  # 1 / (2 pi epsilon_0): from conductivity over frequency to the permittivity's imaginary part


def reflection(material: str, cosine: np.ndarray, *, level: bool = False) -> np.ndarray:
    """Fresnel's complex amplitude coefficient of a thick surface, for vertical polarisation.

    `cosine` is that of the angle from the normal. At a wall the field lies along the surface (TE). At a `level`
    surface, the floor or the ceiling, it lies in the plane of incidence (TM), and so has a Brewster angle.
    """
    real, scale, exponent = MATERIALS[material]
    permittivity = real + 1j * _LOSS_GHZ_M_PER_S * scale * FREQUENCY_GHZ ** (exponent - 1)
    inside = np.sqrt(permittivity - 1 + cosine**2)
    outside = permittivity * cosine if level else cosine
    return (outside - inside) / (outside + inside)
